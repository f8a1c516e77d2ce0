//! Where the servers are, and how to be trusted by them.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::{ClientTlsConfig, Endpoint, Identity, Uri};
use tonic::{Code, Status};

use crate::network::DEFAULT_ADDRESS;
use crate::network::certificate::{Authorities, describe};
use crate::network::wire::Stub;
use crate::settings::text;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const PING_PERIOD: Duration = Duration::from_secs(5);
const PING_TIMEOUT: Duration = Duration::from_secs(10);
const STREAM_WINDOW: u32 = 4 << 20;
/// The h2 crate drops a connection whose unread small frames weigh much against this window.
const CONNECTION_WINDOW: u32 = 64 * STREAM_WINDOW;
const FRAME_BYTES: u32 = 256 << 10;

#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "Server")]
pub(crate) struct Remote {
    /// The server, as http://HOST:PORT or https://HOST:PORT; list several replicas to use the first
    /// that answers [default: 127.0.0.1:50051]
    #[arg(long, value_name = "URL", env = "BARC_SERVER", value_delimiter = ',')]
    pub server: Vec<String>,
    /// Trust this PEM certificate authority, or self-signed certificate, instead of the system's
    #[arg(long, value_name = "FILE", env = "BARC_CA_CERT")]
    ca_cert: Option<PathBuf>,
    /// Present this PEM certificate to the server
    #[arg(long, value_name = "FILE", env = "BARC_CLIENT_CERT", requires = "client_key")]
    client_cert: Option<PathBuf>,
    /// That certificate's PEM key
    #[arg(long, value_name = "FILE", env = "BARC_CLIENT_KEY", requires = "client_cert")]
    client_key: Option<PathBuf>,
    /// The name that the server's certificate must have [default: the URL's host]
    #[arg(long, value_name = "NAME", env = "BARC_TLS_NAME")]
    tls_name: Option<String>,
    /// Send the bearer token in this file
    #[arg(long, value_name = "FILE", env = "BARC_TOKEN_FILE")]
    token_file: Option<PathBuf>,
}

impl Remote {
    /// One server, without TLS or a token.
    pub(crate) fn plain(address: std::net::SocketAddr) -> Self {
        Self { server: vec![address.to_string()], ..Self::default() }
    }

    /// Each server by itself, with its address if there are several.
    pub(crate) fn replicas(&self) -> Vec<(Option<String>, Self)> {
        let alone = |url: &String| (Some(url.clone()), Self { server: vec![url.clone()], ..self.clone() });
        if self.server.len() > 1 {
            self.server.iter().map(alone).collect()
        } else {
            vec![(None, self.clone())]
        }
    }

    /// Connects to the first server that answers.
    pub(crate) async fn connect(&self) -> anyhow::Result<Stub> {
        self.servers()?.connect().await
    }

    /// Checks the addresses and reads the credentials.
    pub(crate) fn servers(&self) -> anyhow::Result<Servers> {
        let default = [DEFAULT_ADDRESS.into()];
        let urls = if self.server.is_empty() { &default } else { &self.server[..] };
        let endpoints = urls.iter().map(|url| self.endpoint(url.trim())).collect::<Result<_, _>>()?;
        let token = self.token_file.as_deref().map(bearer).transpose()?;
        Ok(Servers { endpoints, authorization: token, next: 0 })
    }

    pub(crate) fn files(&self) -> Vec<PathBuf> {
        [&self.ca_cert, &self.client_cert, &self.client_key, &self.token_file]
            .into_iter()
            .flatten()
            .cloned()
            .collect()
    }

    fn endpoint(&self, url: &str) -> anyhow::Result<Endpoint> {
        ensure!(!url.contains('@'), "--server takes no user name or password; use --token-file");
        let wants_tls = self.ca_cert.is_some() || self.client_cert.is_some() || self.tls_name.is_some();
        let (scheme, rest) = url.split_once("://").unwrap_or((if wants_tls { "https" } else { "http" }, url));
        let (scheme, rest) = (scheme.to_ascii_lowercase(), rest.trim_end_matches('/'));
        let uri = format!("{scheme}://{rest}").parse::<Uri>().ok();
        let uri = uri.filter(|uri| ["http", "https"].contains(&&*scheme) && uri.path() == "/");
        let uri = uri.filter(|uri| uri.port().is_some() || uri.host() == Some(rest));
        let uri = uri.with_context(|| format!("--server {url}: write it like http://{DEFAULT_ADDRESS}"))?;
        let endpoint = Endpoint::from(uri)
            .http2_keep_alive_interval(PING_PERIOD)
            .keep_alive_timeout(PING_TIMEOUT)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .max_frame_size(FRAME_BYTES);
        match (&*scheme, wants_tls) {
            ("https", _) => self.secure(endpoint),
            (_, true) => bail!("--server {url} is plain text, but TLS flags are given; use https://"),
            (_, false) => Ok(endpoint),
        }
    }

    fn secure(&self, endpoint: Endpoint) -> anyhow::Result<Endpoint> {
        let mut tls = self.tls_name.iter().fold(ClientTlsConfig::new(), ClientTlsConfig::domain_name);
        if let (Some(cert), Some(key)) = (&self.client_cert, &self.client_key) {
            tls = tls.identity(Identity::from_pem(pem("client-cert", cert)?, pem("client-key", key)?));
        }
        let secured = match &self.ca_cert {
            Some(path) => {
                let trusted = Authorities::new(&pem("ca-cert", path)?);
                let trusted = trusted.with_context(|| format!("--ca-cert {}", path.display()))?;
                endpoint.tls_config_with_verifier(tls, Arc::new(trusted))
            }
            None => endpoint.tls_config(tls.with_native_roots()),
        };
        secured.map_err(|error| {
            anyhow!(
                "cannot set up TLS: {}; check --ca-cert, --client-cert and --client-key",
                describe(&error)
            )
        })
    }
}

fn pem(flag: &str, path: &Path) -> anyhow::Result<String> {
    let text = text::read(path).with_context(|| format!("--{flag} {}", path.display()))?;
    ensure!(text.contains("-----BEGIN"), "--{flag} {}: it is not in PEM form", path.display());
    Ok(text)
}

fn bearer(path: &Path) -> anyhow::Result<AsciiMetadataValue> {
    let token = text::read_token(path).with_context(|| format!("--token-file {}", path.display()))?;
    let mut value = AsciiMetadataValue::try_from(format!("Bearer {token}"))?;
    value.set_sensitive(true);
    Ok(value)
}

/// Replicas, tried in turn.
pub(crate) struct Servers {
    endpoints: Vec<Endpoint>,
    authorization: Option<AsciiMetadataValue>,
    next: usize,
}

impl Servers {
    /// A new connection to the first server that answers, starting after the one last used.
    pub(crate) async fn connect(&mut self) -> anyhow::Result<Stub> {
        let mut causes = Vec::new();
        for _ in 0..self.endpoints.len() {
            let endpoint = &self.endpoints[self.next];
            self.next = (self.next + 1) % self.endpoints.len();
            let cause = match tokio::time::timeout(CONNECT_TIMEOUT, endpoint.connect()).await {
                Ok(Ok(channel)) => {
                    return Ok(Stub::new(channel, self.authorization.clone()));
                }
                Ok(Err(error)) => describe(&error),
                Err(_) => format!("no answer in {CONNECT_TIMEOUT:?}"),
            };
            causes.push(format!("{}: {cause}", endpoint.uri().to_string().trim_end_matches('/')));
        }
        let causes = causes.join("; ");
        let hint = if causes.contains("certificate") {
            "check --ca-cert and --tls-name"
        } else {
            "check --server, and that barc serve is running there"
        };
        bail!("cannot reach {causes}; {hint}")
    }
}

/// A failed call in one line, with the flag that may mend it.
pub(crate) fn explain(status: &Status) -> String {
    match (status.code(), std::error::Error::source(status)) {
        (_, Some(cause)) => format!("the connection failed: {}", describe(cause)),
        (Code::Unauthenticated, _) => format!("the server said: {}; check --token-file", status.message()),
        (Code::Unimplemented, _) => {
            "that server is not a barc receiver, or too old for this; check --server".into()
        }
        _ => format!("the server said: {}", status.message()),
    }
}
