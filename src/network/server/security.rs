//! TLS, client certificates and the bearer tokens, read at the start and on each reload.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, anyhow};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::pki_types::PrivateKeyDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::server::WebPkiClientVerifier;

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
    /// NAME TOKEN, with a third word `operator` for those who may see every session
    #[arg(long, env = "BARC_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
}

/// What the files held when they were last read.
pub(super) struct Credentials {
    pub tls: Option<TlsAcceptor>,
    pub tokens: Option<Tokens>,
}

impl Security {
    pub fn checks_clients(&self) -> bool {
        self.tls_client_ca.is_some()
    }

    pub fn read(&self) -> anyhow::Result<Credentials> {
        let tokens = self.token_file.as_ref().map(|path| load("token-file", path, Tokens::parse));
        Ok(Credentials { tls: self.tls()?, tokens: tokens.transpose()? })
    }

    fn tls(&self) -> anyhow::Result<Option<TlsAcceptor>> {
        let (Some(cert), Some(key)) = (&self.tls_cert, &self.tls_key) else { return Ok(None) };
        let chain = load("tls-cert", cert, certificate::read_all)?;
        // The parser's own error may quote a line of the key.
        let key = load("tls-key", key, |pem| {
            PrivateKeyDer::from_pem_slice(pem.as_bytes())
                .map_err(|_| anyhow!("it holds no private key; use an unencrypted PEM key"))
        })?;
        let verifier = match &self.tls_client_ca {
            None => WebPkiClientVerifier::no_client_auth(),
            Some(path) => load("tls-client-ca", path, |pem| {
                let roots = certificate::roots(&certificate::read_all(pem)?)?;
                Ok(WebPkiClientVerifier::builder_with_provider(roots, certificate::provider()).build()?)
            })?,
        };
        let mut config = ServerConfig::builder_with_provider(certificate::provider())
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(verifier)
            .with_single_cert(chain, key)
            .context("--tls-key does not go with --tls-cert")?;
        config.alpn_protocols = vec![b"h2".to_vec()];
        Ok(Some(Arc::new(config).into()))
    }
}

fn load<T>(flag: &str, path: &Path, parse: impl FnOnce(&str) -> anyhow::Result<T>) -> anyhow::Result<T> {
    let loaded = text::read(path).map_err(Into::into).and_then(|text| parse(&text));
    loaded.with_context(|| format!("cannot use --{flag} {}", path.display()))
}
