//! A prefix in S3, Google Cloud Storage or Azure Blob Storage, with the settings of each one's usual variables.

use std::fmt::{self, Display};
use std::io::{self, BufRead, BufReader, Read};
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::buffered;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt, PutMode, RetryConfig};
use reqwest::Url;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::place::{Draft, Place, unusable};
use super::tls;
use crate::domain::{Error, Result};

/// Each is one request. An object can have 10,000 of them.
const PIECE_BYTES: usize = 16 << 20;

pub struct Bucket {
    store: Arc<dyn ObjectStore>,
    prefix: Path,
    url: String,
}

struct Download(buffered::BufReader);

/// `None` once it is finished.
struct Upload(Option<buffered::BufWriter>);

impl Bucket {
    /// A URL that is refused may hold a password, so no error repeats one.
    pub fn at(scheme: &str, text: &str) -> Result<Self> {
        let refusal = |cause: String| Error::invalid("", cause);
        if !["s3", "gs", "az"].contains(&scheme) {
            return Err(refusal(format!(
                "a backup lies in a folder or at an s3:, gs: or az: URL, and cannot be at a {scheme}: URL"
            )));
        }
        let is_plain =
            |url: &Url| url.has_host() && !text.contains(['@', '?', '#']) && url.port().is_none();
        let url = Url::parse(text).ok().filter(is_plain).ok_or_else(|| {
            refusal(format!("a backup's URL looks like {scheme}://BUCKET/PREFIX; give the endpoint and the credentials in variables"))
        })?;
        tls::install_provider();
        let retry = RetryConfig {
            max_retries: 5,
            retry_timeout: Duration::from_mins(1),
            ..RetryConfig::default()
        };
        fn shared(store: impl ObjectStore) -> Arc<dyn ObjectStore> {
            Arc::new(store)
        }
        let store = match scheme {
            "s3" => {
                AmazonS3Builder::from_env().with_url(text).with_retry(retry).build().map(shared)
            }
            "gs" => GoogleCloudStorageBuilder::from_env()
                .with_url(text)
                .with_retry(retry)
                .build()
                .map(shared),
            _ => MicrosoftAzureBuilder::from_env()
                .with_url(text)
                .with_retry(retry)
                .build()
                .map(shared),
        };
        Ok(Self {
            store: store.map_err(|cause| unusable(&text, &cause))?,
            prefix: Path::from_url_path(url.path()).map_err(|cause| unusable(&text, &cause))?,
            url: text.trim_end_matches('/').to_owned(),
        })
    }

    fn path(&self, name: &str) -> Path {
        self.prefix.clone().join(name)
    }
}

impl Place for Bucket {
    fn names(&self) -> io::Result<Vec<String>> {
        let objects = wait(self.store.list_with_delimiter(Some(&self.prefix)))?.objects;
        Ok(objects.iter().filter_map(|it| it.location.filename()).map(str::to_owned).collect())
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn BufRead + Send>> {
        let object = wait(self.store.head(&self.path(name)))?;
        let pieces =
            buffered::BufReader::with_capacity(Arc::clone(&self.store), &object, PIECE_BYTES);
        Ok(Box::new(BufReader::with_capacity(1 << 20, Download(pieces))))
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn Draft>> {
        let pieces = buffered::BufWriter::with_capacity(
            Arc::clone(&self.store),
            self.path(name),
            PIECE_BYTES,
        );
        Ok(Box::new(io::BufWriter::with_capacity(
            1 << 20,
            Upload(Some(pieces.with_max_concurrency(2))),
        )))
    }

    fn claim(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        match wait(self.store.put_opts(
            &self.path(name),
            bytes.to_vec().into(),
            PutMode::Create.into(),
        )) {
            Err(object_store::Error::AlreadyExists { .. }) => {
                Err(io::ErrorKind::AlreadyExists.into())
            }
            stored => Ok(stored.map(drop)?),
        }
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        Ok(wait(self.store.rename(&self.path(from), &self.path(to)))?)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        Ok(wait(self.store.delete(&self.path(name)))?)
    }

    fn is_exclusive(&self) -> bool {
        false
    }
}

impl Read for Download {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        wait(self.0.read(out))
    }
}

impl io::Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.as_mut().map_or(Ok(0), |pieces| wait(pieces.write(bytes)))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Draft for io::BufWriter<Upload> {
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        io::Write::write_all(self, bytes)
    }

    fn keep(self: Box<Self>) -> io::Result<()> {
        self.into_inner()?.0.take().map_or(Ok(()), |mut pieces| wait(pieces.shutdown()))
    }
}

/// A store charges for the pieces of an upload until that is aborted.
impl Drop for Upload {
    fn drop(&mut self) {
        self.0.iter_mut().for_each(|pieces| _ = wait(pieces.abort()));
    }
}

impl Display for Bucket {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.url.fmt(out)
    }
}

fn wait<T: Send>(work: impl Future<Output = T> + Send) -> T {
    let runtime = tokio::runtime::Handle::current();
    // Waiting on this thread would use up the wake-ups of its other futures, which then never go on.
    let apart = || std::thread::scope(|scope| scope.spawn(|| runtime.block_on(work)).join());
    tokio::task::block_in_place(apart).unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
