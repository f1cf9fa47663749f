//! Follows the files of the server's certificate, so that a renewal needs no restart.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use tokio::sync::watch;
use x509_cert::der::Decode;
use zeroize::Zeroizing;

use super::tls::Tls;

/// Reading the files works wherever they lie, also behind the links that Kubernetes swaps.
const LOOK_EVERY: Duration = Duration::from_secs(2);

pub struct TlsFiles {
    pub chain: PathBuf,
    pub key: PathBuf,
    pub client_authorities: Option<PathBuf>,
}

#[derive(PartialEq)]
struct Contents {
    chain: Vec<u8>,
    key: Zeroizing<Vec<u8>>,
    client_authorities: Option<Vec<u8>>,
}

impl TlsFiles {
    /// Gives the newest settings that work, for as long as someone holds the receiver.
    pub fn follow(self) -> Result<watch::Receiver<Tls>> {
        let mut in_use = self.read()?;
        let (sender, receiver) = watch::channel(in_use.tls()?);
        std::thread::spawn(move || {
            let mut last_fault = None;
            while !sender.is_closed() {
                std::thread::sleep(LOOK_EVERY);
                let fault = self.renew(&mut in_use, &sender).err().map(|it| format!("{it:#}"));
                if let Some(cause) = fault.as_ref().filter(|_| fault != last_fault) {
                    tracing::warn!(%cause, "the TLS files have changed and cannot be used, so the old certificate stays");
                }
                last_fault = fault;
            }
        });
        Ok(receiver)
    }

    fn renew(&self, in_use: &mut Contents, sender: &watch::Sender<Tls>) -> Result<()> {
        let contents = self.read()?;
        if contents != *in_use {
            let tls = contents.tls()?;
            if contents.chain != in_use.chain {
                check_dates(&contents.chain)?;
            }
            sender.send_replace(tls);
            *in_use = contents;
            tracing::info!("took up the new TLS files");
        }
        Ok(())
    }

    fn read(&self) -> Result<Contents> {
        let read = |path: &Path| {
            std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))
        };
        Ok(Contents {
            chain: read(&self.chain)?,
            key: read(&self.key)?.into(),
            client_authorities: self.client_authorities.as_deref().map(read).transpose()?,
        })
    }
}

impl Contents {
    fn tls(&self) -> Result<Tls> {
        Tls::new(&self.chain, &self.key, self.client_authorities.as_deref())
    }
}

fn check_dates(chain: &[u8]) -> Result<()> {
    let certificate = x509_cert::Certificate::from_der(&CertificateDer::from_pem_slice(chain)?)?;
    let validity = certificate.tbs_certificate().validity();
    let valid = validity.not_before.to_unix_duration()..validity.not_after.to_unix_duration();
    ensure!(
        valid.contains(&SystemTime::UNIX_EPOCH.elapsed()?),
        "--tls-cert has expired, or is not valid yet"
    );
    Ok(())
}
