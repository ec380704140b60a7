//! TLS for HTTP and PostgreSQL: whom to trust, and what to tell the user when a certificate is refused.

use std::io;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};

/// The certificates that are trusted.
#[derive(Debug)]
pub struct Roots {
    anchors: RootCertStore,
    /// The roots themselves, since a server may present one as its own certificate.
    certificates: Vec<CertificateDer<'static>>,
}

impl Default for Roots {
    fn default() -> Self {
        Self { anchors: RootCertStore::empty(), certificates: Vec::new() }
    }
}

impl Roots {
    /// The system's store, or what `SSL_CERT_FILE` and `SSL_CERT_DIR` name in its place.
    pub fn of_system() -> Self {
        let mut roots = Self::default();
        roots.add(rustls_native_certs::load_native_certs().certs);
        roots
    }

    /// Adds Mozilla's roots, which are built in for the systems that have no store.
    pub fn with_public_roots(mut self) -> Self {
        self.anchors.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
        self
    }

    #[cfg(feature = "postgres")]
    pub fn add_pem(&mut self, pem: &[u8]) -> Result<(), &'static str> {
        let certificates = CertificateDer::pem_slice_iter(pem).flatten().collect();
        if self.add(certificates) == 0 { Err("holds no certificate in PEM format") } else { Ok(()) }
    }

    /// Gives how many could be read.
    fn add(&mut self, certificates: Vec<CertificateDer<'static>>) -> usize {
        let (added, _) = self.anchors.add_parsable_certificates(certificates.iter().cloned());
        self.certificates.extend(certificates);
        added
    }

    fn verify(&self, chain: Chain<'_>, now: UnixTime) -> Result<(), rustls::Error> {
        let certificate = ParsedCertificate::try_from(chain.own)?;
        match verify_server_cert_signed_by_trust_anchor(
            &certificate,
            &self.anchors,
            chain.issuers,
            now,
            algorithms().all,
        ) {
            // `openssl req -x509` marks a certificate as an authority's. The dates have been checked before that mark.
            Err(error)
                if matches!(webpki_error(&error), Some(webpki::Error::CaUsedAsEndEntity))
                    && self.certificates.contains(chain.own) =>
            {
                Ok(())
            }
            outcome => outcome,
        }
    }
}

struct Chain<'a> {
    own: &'a CertificateDer<'a>,
    issuers: &'a [CertificateDer<'a>],
}

/// What a server must prove.
#[derive(Debug)]
#[cfg_attr(not(feature = "postgres"), allow(dead_code, reason = "HTTP always verifies the name"))]
pub enum Verification {
    /// Nothing, so that even a certificate which cannot be read will do.
    None,
    /// That it has the key of its certificate.
    Key,
    Chain(Roots),
    ChainAndName(Roots),
}

/// The client's own certificate and key, in PEM.
#[cfg_attr(not(feature = "postgres"), allow(dead_code, reason = "HTTP has none"))]
pub struct Identity {
    pub certificate: Vec<u8>,
    pub key: Vec<u8>,
}

pub struct Client {
    pub verification: Verification,
    pub identity: Option<Identity>,
    pub needs_version_1_3: bool,
}

// Rustls deprecates ring for having no post-quantum key exchange, which no server demands. The provider that has one
// would add a large C library to every build.
#[allow(deprecated)]
fn provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

fn algorithms() -> WebPkiSupportedAlgorithms {
    provider().signature_verification_algorithms
}

impl Client {
    pub fn into_config(self) -> Result<Arc<ClientConfig>, String> {
        let versions = if self.needs_version_1_3 { &[&rustls::version::TLS13] } else { rustls::DEFAULT_VERSIONS };
        let builder = ClientConfig::builder_with_provider(Arc::new(provider())).with_protocol_versions(versions);
        let builder = builder.map_err(|cause| cause.to_string())?;
        let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(self.verification));
        let Some(Identity { certificate, key }) = self.identity else {
            return Ok(Arc::new(builder.with_no_client_auth()));
        };
        let key = PrivateKeyDer::from_pem_slice(&key)
            .map_err(|_| "the client's key must be in PEM format, and not encrypted".to_owned())?;
        let config =
            builder.with_client_auth_cert(CertificateDer::pem_slice_iter(&certificate).flatten().collect(), key);
        config.map(Arc::new).map_err(|cause| format!("the client's certificate cannot be used: {cause}"))
    }
}

impl ServerCertVerifier for Verification {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        issuers: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if let Self::Chain(roots) | Self::ChainAndName(roots) = self {
            roots.verify(Chain { own, issuers }, now)?;
        }
        if let Self::ChainAndName(_) = self {
            verify_server_name(&ParsedCertificate::try_from(own)?, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        match self {
            Self::None => Ok(HandshakeSignatureValid::assertion()),
            _ => verify_tls12_signature(message, certificate, signature, &algorithms()),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        match self {
            Self::None => Ok(HandshakeSignatureValid::assertion()),
            _ => verify_tls13_signature(message, certificate, signature, &algorithms()),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        algorithms().supported_schemes()
    }
}

fn webpki_error(error: &rustls::Error) -> Option<&webpki::Error> {
    let rustls::Error::InvalidCertificate(CertificateError::Other(other)) = error else { return None };
    other.0.downcast_ref()
}

/// The failure of TLS that an error stands for, if any.
pub fn failure_in(cause: &io::Error) -> Option<&rustls::Error> {
    cause.get_ref()?.downcast_ref()
}

/// An error in words. For a certificate that OpenSSL's clients may well accept, it says why and what to do.
pub fn explained(cause: &io::Error) -> String {
    if cause.kind() == io::ErrorKind::UnexpectedEof {
        return "the server closed the connection".to_owned();
    }
    let Some(error @ rustls::Error::InvalidCertificate(fault)) = failure_in(cause) else { return cause.to_string() };
    let explanation = match (fault, webpki_error(error)) {
        (_, Some(webpki::Error::UnsupportedCertVersion)) => {
            "is of X.509 version 1, which cannot be verified here; issue it again with a subjectAltName, as \
             `openssl x509 -req -extfile` does"
        }
        (_, Some(webpki::Error::CaUsedAsEndEntity)) => {
            "is marked as an authority's; trust that very certificate as a root, or for MySQL issue it again with \
             `basicConstraints=CA:FALSE`"
        }
        (CertificateError::NotValidForNameContext { presented, .. }, _) if presented.is_empty() => {
            "has no subjectAltName, and its Common Name does not count here; issue it again with \
             `subjectAltName=DNS:host`, or for a database verify only the issuer with `sslmode=verify-ca`"
        }
        (CertificateError::UnknownIssuer, _) => {
            "is from an issuer that is not trusted; name the issuer's certificate in SSL_CERT_FILE, or for a database \
             in `sslrootcert`"
        }
        _ => return error.to_string(),
    };
    format!("the server's certificate {explanation}")
}
