//! Trust in a self-signed certificate, and TLS failures in words.

use std::error::Error;
use std::sync::Arc;

use tokio_rustls::rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use tokio_rustls::rustls::client::{WebPkiServerVerifier, verify_server_name};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::server::ParsedCertificate;
use tokio_rustls::rustls::{
    self, CertificateError, DigitallySignedStruct, RootCertStore, SignatureScheme, crypto,
};

pub(crate) fn provider() -> Arc<crypto::CryptoProvider> {
    #[expect(
        deprecated,
        reason = "ring has no post-quantum key exchange, but builds with a C compiler alone"
    )]
    Arc::new(crypto::ring::default_provider())
}

pub(crate) fn read_all(pem: &str) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let found = CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<Vec<_>, _>>();
    let found = found.ok().filter(|found| !found.is_empty());
    found.ok_or_else(|| anyhow::anyhow!("it holds no certificate; use a PEM file"))
}

pub(crate) fn roots(authorities: &[CertificateDer<'static>]) -> anyhow::Result<Arc<RootCertStore>> {
    let mut roots = RootCertStore::empty();
    authorities.iter().try_for_each(|authority| roots.add(authority.clone()))?;
    Ok(roots.into())
}

/// Trusts servers whose certificate comes from one of these authorities, or is one of them.
///
/// `openssl req -x509` marks its certificate as an authority, and the web's rules do not let a server
/// present such a one. OpenSSL and Go take it if it is itself trusted.
#[derive(Debug)]
pub(crate) struct Authorities {
    certificates: Vec<CertificateDer<'static>>,
    web: Arc<WebPkiServerVerifier>,
}

impl Authorities {
    pub(crate) fn new(pem: &str) -> anyhow::Result<Self> {
        let certificates = read_all(pem)?;
        let web = WebPkiServerVerifier::builder_with_provider(roots(&certificates)?, provider()).build()?;
        Ok(Self { certificates, web })
    }
}

/// The dates are checked before this is, so a certificate that fails so is in date.
fn is_an_authority(error: &CertificateError) -> bool {
    matches!(error, CertificateError::Other(other) if other.0.downcast_ref() == Some(&webpki::Error::CaUsedAsEndEntity))
}

impl ServerCertVerifier for Authorities {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match self.web.verify_server_cert(own, intermediates, name, ocsp, now) {
            Err(rustls::Error::InvalidCertificate(error))
                if is_an_authority(&error) && self.certificates.iter().any(|trusted| trusted == own) =>
            {
                verify_server_name(&ParsedCertificate::try_from(own)?, name)?;
                Ok(ServerCertVerified::assertion())
            }
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.web.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.web.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.web.supported_verify_schemes()
    }
}

/// An error's root cause. rustls shows some faults of a certificate only by their names in its code.
pub(crate) fn describe(error: &(dyn Error + 'static)) -> String {
    let root = anyhow::Chain::new(error).last().unwrap_or(error);
    let inner = root.downcast_ref::<std::io::Error>().and_then(|error| error.get_ref()?.downcast_ref());
    let Some(rustls::Error::InvalidCertificate(fault)) = inner.or(root.downcast_ref()) else {
        return root.to_string();
    };
    let problem = match fault {
        _ if is_an_authority(fault) => {
            "is marked as an authority's, as a self-signed one is, and is not trusted as the peer's own"
        }
        CertificateError::UnknownIssuer | CertificateError::BadSignature => "is not from a trusted authority",
        CertificateError::NotValidForNameContext { presented, .. } if presented.is_empty() => {
            "names no host; make it with -addext subjectAltName=DNS:NAME or IP:ADDRESS"
        }
        CertificateError::NotValidForNameContext { expected, .. } => {
            return format!("the peer's certificate is not for {}", expected.to_str());
        }
        CertificateError::ExpiredContext { .. } | CertificateError::Expired => "has expired",
        CertificateError::NotValidYetContext { .. } | CertificateError::NotValidYet => "is not valid yet",
        CertificateError::InvalidPurposeContext { .. } | CertificateError::InvalidPurpose => {
            "is not meant for this use"
        }
        CertificateError::BadEncoding | CertificateError::Other(_) => {
            "is malformed, or older than X.509 version 3; make it with a subjectAltName"
        }
        _ => return root.to_string(),
    };
    format!("the peer's certificate {problem}")
}
