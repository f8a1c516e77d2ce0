//! TLS, client certificates and the bearer token.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, anyhow};
use subtle::ConstantTimeEq;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig, crypto};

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
    /// Require the bearer token in this file for every call but health
    #[arg(long, env = "BARC_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
}

/// A secret. It has no `Debug`, so that it cannot reach a log.
pub(super) struct Token(String);

impl Security {
    pub fn checks_clients(&self) -> bool {
        self.tls_client_ca.is_some()
    }

    pub fn token(&self) -> anyhow::Result<Option<Token>> {
        let Some(path) = &self.token_file else { return Ok(None) };
        let token =
            text::read_token(path).with_context(|| format!("cannot use --token-file {}", path.display()))?;
        Ok(Some(Token(token)))
    }

    pub fn tls(&self) -> anyhow::Result<Option<TlsAcceptor>> {
        let (Some(cert), Some(key)) = (&self.tls_cert, &self.tls_key) else { return Ok(None) };
        let chain = load("tls-cert", cert, certificates)?;
        // The parser's own error may quote a line of the key.
        let key = load("tls-key", key, |pem| {
            PrivateKeyDer::from_pem_slice(pem.as_bytes())
                .map_err(|_| anyhow!("it holds no private key; use an unencrypted PEM key"))
        })?;
        #[expect(
            deprecated,
            reason = "ring has no post-quantum key exchange, but builds with a C compiler alone"
        )]
        let provider = Arc::new(crypto::ring::default_provider());
        let verifier = match &self.tls_client_ca {
            None => WebPkiClientVerifier::no_client_auth(),
            Some(path) => load("tls-client-ca", path, |pem| {
                let mut roots = RootCertStore::empty();
                certificates(pem)?.into_iter().try_for_each(|authority| roots.add(authority))?;
                Ok(WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone()).build()?)
            })?,
        };
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(verifier)
            .with_single_cert(chain, key)
            .context("--tls-key does not go with --tls-cert")?;
        config.alpn_protocols = vec![b"h2".to_vec()];
        Ok(Some(Arc::new(config).into()))
    }
}

impl Token {
    /// Whether the headers carry this token. The time taken tells nothing of its content.
    pub fn admits(&self, headers: &http::HeaderMap) -> bool {
        let value = headers.get(http::header::AUTHORIZATION).and_then(|value| value.to_str().ok());
        value.and_then(|value| value.split_once(' ')).is_some_and(|(scheme, given)| {
            scheme.eq_ignore_ascii_case("bearer") && given.trim().as_bytes().ct_eq(self.0.as_bytes()).into()
        })
    }
}

fn load<T>(flag: &str, path: &Path, parse: impl FnOnce(&str) -> anyhow::Result<T>) -> anyhow::Result<T> {
    let loaded = text::read(path).map_err(Into::into).and_then(|text| parse(&text));
    loaded.with_context(|| format!("cannot use --{flag} {}", path.display()))
}

fn certificates(pem: &str) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let found = CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<Vec<_>, _>>();
    found.ok().filter(|found| !found.is_empty()).context("it holds no certificate; use a PEM file")
}
