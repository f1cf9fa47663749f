//! A throwaway certificate authority.

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DistinguishedName, DnType, IsCa, KeyPair,
};

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

/// Both are PEM texts.
pub struct Issued {
    pub certificate: String,
    pub key: String,
}

impl Authority {
    /// All have one name, so only their keys tell them apart.
    pub fn new() -> Self {
        let mut params = subject("authority", None);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    pub fn pem(&self) -> String {
        self.0.pem()
    }

    pub fn issue(&self, params: &CertificateParams) -> Issued {
        let key = KeyPair::generate().unwrap();
        Issued {
            certificate: params.signed_by(&key, &self.0).unwrap().pem(),
            key: key.serialize_pem(),
        }
    }

    pub fn issue_for_loopback(&self) -> Issued {
        self.issue(&CertificateParams::new(["127.0.0.1".to_owned()]).unwrap())
    }
}

pub fn subject(application: &str, tenant: Option<&str>) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, application);
    if let Some(tenant) = tenant {
        params.distinguished_name.push(DnType::OrganizationalUnitName, tenant);
    }
    params
}
