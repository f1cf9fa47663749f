//! Where AWS's services are, and which credentials to call them with.

use bytes::Bytes;
use hyper::{Request, Response};
use reqsign_aws_v4::{
    AssumeRoleWithWebIdentityCredentialProvider, Credential, DefaultCredentialProvider,
    ECSCredentialProvider, IMDSv2CredentialProvider, ProcessCredentialProvider,
};
use reqsign_core::{Context, FileRead, HttpSend, OsEnv};

use super::{http, variable};

const DOMAINS: [(&str, &str); 8] = [
    ("aws", "amazonaws.com"),
    ("aws-us-gov", "amazonaws.com"),
    ("aws-cn", "amazonaws.com.cn"),
    ("aws-eusc", "amazonaws.eu"),
    ("aws-iso", "c2s.ic.gov"),
    ("aws-iso-b", "sc2s.sgov.gov"),
    ("aws-iso-e", "cloud.adc-e.uk"),
    ("aws-iso-f", "csp.hci.ic.gov"),
];

/// Those of a key's ARN. It is also how the credential providers read files and call services.
#[derive(Debug, Clone)]
pub struct Region {
    pub partition: String,
    pub name: String,
}

impl Region {
    pub async fn endpoint(&self, service: &str) -> Result<reqwest::Url, String> {
        let own = format!("AWS_ENDPOINT_URL_{}", service.to_uppercase());
        match variable(&[&own, "AWS_ENDPOINT_URL"]) {
            Some(given) => http::endpoint(&given),
            None => http::endpoint(&self.usual_endpoint(service, self.uses_fips().await?)?),
        }
    }

    pub fn context(&self) -> Context {
        Context::new().with_env(OsEnv).with_file_read(self.clone()).with_http_send(self.clone())
    }

    /// From the first source that is set up. If that fails, no other is tried, since it would be someone else's.
    pub async fn credential(&self) -> Result<Credential, String> {
        let context = &self.context();
        let local =
            DefaultCredentialProvider::builder().no_web_identity().no_process().no_ecs().no_imds();
        let web = AssumeRoleWithWebIdentityCredentialProvider::new()
            .with_region(self.name.clone())
            .with_regional_sts_endpoint();
        let in_container =
            ["AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "AWS_CONTAINER_CREDENTIALS_FULL_URI"];
        let sources: [(&str, &[&str], Provider); 5] = [
            ("the variables or the profile", &["AWS_ACCESS_KEY_ID"], Box::new(local.build())),
            ("the web identity", &["AWS_WEB_IDENTITY_TOKEN_FILE"], Box::new(web)),
            (
                "the profile's credential_process, which is never run",
                &[],
                Box::new(ProcessCredentialProvider::default()),
            ),
            ("the container", &in_container, Box::new(ECSCredentialProvider::default())),
            ("the instance's role", &[], Box::new(IMDSv2CredentialProvider::default())),
        ];
        for (source, variables, provider) in sources {
            match provider.provide_credential_dyn(context).await {
                Ok(Some(credential)) => return Ok(credential),
                Ok(None) if variable(variables).is_none() => {}
                Ok(None) => {
                    return Err(format!(
                        "no AWS credentials came from {source}, whose variables are not complete"
                    ));
                }
                Err(error) => {
                    return Err(format!(
                        "no AWS credentials came from {source}: {}",
                        causes(&error)
                    ));
                }
            }
        }
        Err("no AWS credentials were found".into())
    }

    fn usual_endpoint(&self, service: &str, uses_fips: bool) -> Result<String, String> {
        let known = DOMAINS.iter().find(|(partition, _)| *partition == self.partition);
        let (_, domain) = known.ok_or("the ARN's partition is not known; set AWS_ENDPOINT_URL")?;
        // GovCloud's usual STS endpoints are its FIPS ones.
        let has_own = uses_fips && (service, &*self.partition) != ("sts", "aws-us-gov");
        Ok(format!(
            "https://{service}{}.{}.{domain}",
            if has_own { "-fips" } else { "" },
            self.name
        ))
    }

    async fn uses_fips(&self) -> Result<bool, String> {
        let setting = match variable(&["AWS_USE_FIPS_ENDPOINT"]) {
            None => self.profile_setting("use_fips_endpoint").await?,
            set => set,
        };
        let parsed = setting.map_or(Ok(false), |text| text.to_lowercase().parse());
        parsed
            .map_err(|_| "AWS_USE_FIPS_ENDPOINT and use_fips_endpoint must be true or false".into())
    }

    async fn profile_setting(&self, name: &str) -> Result<Option<String>, String> {
        let profile = reqsign_aws_v4::SharedConfig::new().load(&self.context()).await;
        Ok(profile.map_err(|error| causes(&error))?.get(name).map(str::to_owned))
    }
}

type Provider = Box<dyn reqsign_core::ProvideCredentialDyn<Credential = Credential>>;

impl FileRead for Region {
    async fn file_read(&self, path: &str) -> reqsign_core::Result<Vec<u8>> {
        Ok(std::fs::read(path)?)
    }
}

impl HttpSend for Region {
    async fn http_send(
        &self,
        mut request: Request<Bytes>,
    ) -> reqsign_core::Result<Response<Bytes>> {
        let sent = async {
            // The providers know neither FIPS nor the variables for endpoints.
            if request.uri().host().is_some_and(|host| host.starts_with("sts.")) {
                let mut url = self.endpoint("sts").await?;
                url.set_query(request.uri().query());
                *request.uri_mut() =
                    url.as_str().parse().or(Err("the address of STS is not valid"))?;
            }
            send(request).await
        };
        sent.await.map_err(reqsign_core::Error::unexpected)
    }
}

pub async fn send(request: Request<Bytes>) -> Result<Response<Bytes>, String> {
    http::send(request, variable(&["AWS_CA_BUNDLE"])).await
}

fn causes(error: &(dyn std::error::Error + 'static)) -> String {
    let all = std::iter::successors(Some(error), |cause| cause.source());
    http::printable(&itertools::join(all, ": "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_endpoint_follows_the_partition_and_fips() {
        for (partition, name, service, uses_fips, wanted) in [
            ("aws", "eu-west-1", "kms", false, Some("kms.eu-west-1.amazonaws.com")),
            ("aws", "us-east-1", "sts", true, Some("sts-fips.us-east-1.amazonaws.com")),
            (
                "aws-us-gov",
                "us-gov-west-1",
                "kms",
                true,
                Some("kms-fips.us-gov-west-1.amazonaws.com"),
            ),
            ("aws-us-gov", "us-gov-west-1", "sts", true, Some("sts.us-gov-west-1.amazonaws.com")),
            ("aws-cn", "cn-north-1", "kms", false, Some("kms.cn-north-1.amazonaws.com.cn")),
            ("aws-eusc", "eusc-de-east-1", "kms", false, Some("kms.eusc-de-east-1.amazonaws.eu")),
            ("aws-new", "new-1", "kms", false, None),
        ] {
            let region = Region { partition: partition.into(), name: name.into() };
            let found = region.usual_endpoint(service, uses_fips).ok();
            assert_eq!(found, wanted.map(|host| format!("https://{host}")));
        }
    }
}
