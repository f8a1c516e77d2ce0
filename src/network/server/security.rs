//! TLS, client certificates and the bearer tokens, read at the start and on each reload.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, anyhow};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::pki_types::PrivateKeyDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tracing::warn;

use super::tokens::Tokens;
use crate::network::certificate;
use crate::settings::text;

/// Who may call, and how their traffic is protected.
#[derive(clap::Args, Clone, Debug)]
#[command(next_help_heading = "Security")]
pub(super) struct Security {
    /// Serve gRPC over TLS with this PEM certificate chain
    #[arg(long, env = "BARC_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, env = "BARC_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Take only clients with a certificate from this PEM authority
    #[arg(long, env = "BARC_TLS_CLIENT_CA", value_name = "FILE", requires = "tls_cert")]
    tls_client_ca: Option<PathBuf>,
    /// Require a bearer token from this file for every call but health: one token, or lines of
    /// NAME TOKEN. Add `operator` for those who may see every session, and a tenant's own limits as
    /// sessions=N, memory=SIZE and cores=N
    #[arg(long, env = "BARC_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// On every reload, end the sessions and calls of tokens that are no longer in the file
    #[arg(long, env = "BARC_END_WITHDRAWN", value_parser = clap::builder::BoolishValueParser::new())]
    pub end_withdrawn: bool,
    /// Serve /metrics only over TLS, with this PEM certificate chain; the probes also answer without
    #[arg(long, env = "BARC_METRICS_TLS_CERT", value_name = "FILE", requires = "metrics_tls_key")]
    metrics_tls_cert: Option<PathBuf>,
    /// That certificate's PEM private key
    #[arg(long, env = "BARC_METRICS_TLS_KEY", value_name = "FILE", requires = "metrics_tls_cert")]
    metrics_tls_key: Option<PathBuf>,
    /// Take only scrapers with a certificate from this PEM authority
    #[arg(long, env = "BARC_METRICS_TLS_CLIENT_CA", value_name = "FILE", requires = "metrics_tls_cert")]
    metrics_tls_client_ca: Option<PathBuf>,
    /// Require a token from this file for /metrics, as a bearer token or a Basic password. It is written
    /// like --token-file, and may be the same file; a name that is no operator sees only its own sessions
    #[arg(long, env = "BARC_METRICS_TOKEN_FILE", value_name = "FILE")]
    metrics_token_file: Option<PathBuf>,
}

/// What the files held when they were last read.
pub(super) struct Credentials {
    pub grpc: Guard,
    pub metrics: Guard,
}

/// One port's protection.
pub(super) struct Guard {
    pub tls: Option<TlsAcceptor>,
    pub tokens: Option<Tokens>,
    checks_certificates: bool,
}

impl Guard {
    pub fn admits_anyone(&self) -> bool {
        self.tokens.is_none() && !self.checks_certificates
    }
}

/// One port's files, and how their flags start.
struct Files<'a> {
    prefix: &'static str,
    protocol: &'static [u8],
    identity: Option<(&'a PathBuf, &'a PathBuf)>,
    client_ca: Option<&'a PathBuf>,
    tokens: Option<&'a PathBuf>,
}

impl Security {
    pub fn read(&self) -> anyhow::Result<Credentials> {
        let grpc = Files {
            prefix: "",
            protocol: b"h2",
            identity: self.tls_cert.as_ref().zip(self.tls_key.as_ref()),
            client_ca: self.tls_client_ca.as_ref(),
            tokens: self.token_file.as_ref(),
        };
        let metrics = Files {
            prefix: "metrics-",
            protocol: b"http/1.1",
            identity: self.metrics_tls_cert.as_ref().zip(self.metrics_tls_key.as_ref()),
            client_ca: self.metrics_tls_client_ca.as_ref(),
            tokens: self.metrics_token_file.as_ref(),
        };
        let (grpc, metrics) = (grpc.read()?, metrics.read()?);
        if metrics.tokens.as_ref().is_some_and(|tokens| !tokens.has_operator()) {
            warn!("no token of --metrics-token-file sees every session; add `operator` to Prometheus's line");
        }
        Ok(Credentials { grpc, metrics })
    }
}

impl Files<'_> {
    fn read(&self) -> anyhow::Result<Guard> {
        let tokens = self.tokens.map(|path| self.load("token-file", path, Tokens::parse)).transpose()?;
        for warning in tokens.iter().flat_map(|tokens| &tokens.warnings) {
            warn!("--{}token-file: {warning}", self.prefix);
        }
        Ok(Guard { tls: self.tls()?, tokens, checks_certificates: self.client_ca.is_some() })
    }

    fn tls(&self) -> anyhow::Result<Option<TlsAcceptor>> {
        let Some((cert, key)) = self.identity else { return Ok(None) };
        let chain = self.load("tls-cert", cert, certificate::read_all)?;
        // The parser's own error may quote a line of the key.
        let key = self.load("tls-key", key, |pem| {
            PrivateKeyDer::from_pem_slice(pem.as_bytes())
                .map_err(|_| anyhow!("it holds no private key; use an unencrypted PEM key"))
        })?;
        let verifier = match self.client_ca {
            None => WebPkiClientVerifier::no_client_auth(),
            Some(path) => self.load("tls-client-ca", path, |pem| {
                let roots = certificate::roots(&certificate::read_all(pem)?)?;
                Ok(WebPkiClientVerifier::builder_with_provider(roots, certificate::provider()).build()?)
            })?,
        };
        let mut config = ServerConfig::builder_with_provider(certificate::provider())
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(verifier)
            .with_single_cert(chain, key)
            .with_context(|| format!("--{0}tls-key does not go with --{0}tls-cert", self.prefix))?;
        config.alpn_protocols = vec![self.protocol.to_vec()];
        Ok(Some(Arc::new(config).into()))
    }

    fn load<T>(
        &self,
        flag: &str,
        path: &Path,
        parse: impl FnOnce(&str) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        let loaded = text::read(path).map_err(Into::into).and_then(|text| parse(&text));
        loaded.with_context(|| format!("cannot use --{}{flag} {}", self.prefix, path.display()))
    }
}
