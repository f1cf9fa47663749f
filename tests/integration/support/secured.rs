//! A node that serves TLS, and trusts the authority that signed its own certificate.

use reqwest::{Certificate, Identity};

use super::certificates::Issued;
use super::{ADMIN_KEY, Authority, Http, Node};

pub struct Secured {
    pub node: Node,
    pub authority: Authority,
}

impl Secured {
    pub fn start() -> Self {
        let (mut node, authority) = (Node::new(None, &[]), Authority::new());
        let server = authority.issue_for_loopback();
        for (flag, name, pem) in [
            ("--tls-cert", "cert.pem", &server.certificate),
            ("--tls-key", "key.pem", &server.key),
            ("--tls-client-ca", "ca.pem", &authority.pem()),
        ] {
            let file = node.write_file(name, pem);
            node.flags.extend([flag.to_owned(), file]);
        }
        let mut secured = Self { node: node.started(), authority };
        secured.node.admin = secured.client(None).key(ADMIN_KEY);
        secured
    }

    pub fn client(&self, identity: Option<Issued>) -> Http {
        let root = Certificate::from_pem(self.authority.pem().as_bytes()).unwrap();
        let mut builder = Http::builder().tls_certs_only([root]);
        if let Some(Issued { certificate, key }) = identity {
            builder =
                builder.identity(Identity::from_pem((certificate + &key).as_bytes()).unwrap());
        }
        let mut client = Http::new(&format!("https://{}", self.node.admin.address()));
        client.client = builder.build().unwrap();
        client
    }
}
