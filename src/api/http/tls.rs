//! TLS for the whole server, and merchants' client certificates.
//!
//! The handshake only proves that the client holds its certificate's key. The chain
//! is judged afterwards, so that a bad certificate gets an answer and not a reset.

use std::sync::Arc;

use anyhow::{Context, Result};
use rustls::client::danger::HandshakeSignatureValid;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    DigitallySignedStruct, DistinguishedName, RootCertStore, ServerConfig, SignatureScheme,
};
use tokio_rustls::TlsAcceptor;
use x509_cert::der::Decode;

use crate::backend::tls::provider;
use crate::domain::tenant::DEFAULT_TENANT;

#[derive(Clone)]
pub struct Tls {
    pub acceptor: TlsAcceptor,
    clients: Option<Arc<dyn ClientCertVerifier>>,
}

/// The certificates that a connection's client presented, not yet trusted.
pub struct ClientChain {
    chain: Vec<CertificateDer<'static>>,
    verifier: Arc<dyn ClientCertVerifier>,
}

/// Whom a trusted certificate names.
pub struct CertificateSubject {
    /// Its organisational unit, if it has one.
    pub tenant: String,
    /// Its common name.
    pub application: String,
}

#[derive(Debug)]
struct ProofOfKey(Arc<dyn ClientCertVerifier>);

impl Tls {
    /// All in PEM. Without `client_authorities`, no client is asked for a certificate.
    pub fn new(chain: &[u8], key: &[u8], client_authorities: Option<&[u8]>) -> Result<Self> {
        let builder = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?;
        let clients =
            client_authorities.map(verifier).transpose().context("cannot use --tls-client-ca")?;
        let builder = match &clients {
            Some(verifier) => {
                builder.with_client_cert_verifier(Arc::new(ProofOfKey(Arc::clone(verifier))))
            }
            None => builder.with_no_client_auth(),
        };
        let chain = CertificateDer::pem_slice_iter(chain)
            .collect::<Result<_, _>>()
            .context("--tls-cert is not PEM")?;
        let key = PrivateKeyDer::from_pem_slice(key)
            .ok()
            .context("--tls-key holds no private key in PEM")?;
        let mut config =
            builder.with_single_cert(chain, key).context("cannot use --tls-cert with --tls-key")?;
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Ok(Self { acceptor: TlsAcceptor::from(Arc::new(config)), clients })
    }

    pub fn client_chain(&self, connection: &rustls::ServerConnection) -> Option<ClientChain> {
        Some(ClientChain {
            chain: connection.peer_certificates()?.to_vec(),
            verifier: self.clients.clone()?,
        })
    }
}

impl ClientChain {
    /// `None` if the chain is not trusted now.
    /// A connection can outlive its certificate, so each call asks.
    pub fn subject(&self) -> Option<CertificateSubject> {
        let (leaf, intermediates) = self.chain.split_first()?;
        self.verifier.verify_client_cert(leaf, intermediates, UnixTime::now()).ok()?;
        let certificate = x509_cert::Certificate::from_der(leaf).ok()?;
        let name = certificate.tbs_certificate().subject();
        let tenant = name
            .organization_unit()
            .ok()?
            .map_or(DEFAULT_TENANT.to_owned(), |unit| unit.value().into_owned());
        Some(CertificateSubject {
            tenant,
            application: name.common_name().ok()??.value().into_owned(),
        })
    }
}

fn verifier(pem: &[u8]) -> Result<Arc<dyn ClientCertVerifier>> {
    let mut roots = RootCertStore::empty();
    for certificate in CertificateDer::pem_slice_iter(pem) {
        roots.add(certificate?)?;
    }
    Ok(WebPkiClientVerifier::builder_with_provider(roots.into(), provider()).build()?)
}

impl ClientCertVerifier for ProofOfKey {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.0.root_hint_subjects()
    }

    /// `ClientChain::subject` does this, and is the only way to an identity.
    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.0.verify_tls12_signature(message, leaf, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.0.verify_tls13_signature(message, leaf, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_verify_schemes()
    }
}
