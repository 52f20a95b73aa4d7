//! Why a TLS connection to a back end failed, and what mends it.

use std::io::{self, ErrorKind};

use rustls::{AlertDescription, CertificateError, Error};

/// A TLS failure, told apart as finely as its cures differ.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum TlsFault {
    #[error("the certificate's issuer is not trusted")]
    UnknownIssuer,
    #[error("the certificate does not have the name in the URL as a subject alternative name")]
    WrongName,
    #[error("the certificate has expired, or is not valid yet")]
    OutOfDate,
    #[error("the certificate's fingerprint is not in pin_sha256")]
    NotPinned,
    #[error("the certificate is of X.509 version 1, which can be trusted only through pin_sha256")]
    Version1,
    #[error("the certificate is an authority's, and not a server's")]
    AuthorityAsServer,
    #[error(
        "the certificate or its issuer has an RSA key of {0} bits, and at least 2048 are required"
    )]
    WeakKey(usize),
    #[error("the certificate or its issuer is signed with SHA-1 or MD5")]
    WeakSignature,
    #[error("the certificate cannot be used: {0}")]
    BadCertificate(String),
    #[error("the server has no TLS cipher suite or signature scheme in common with ours")]
    NothingInCommon,
    #[error("the server has no TLS 1.2 or 1.3")]
    OldProtocol,
    #[error("the server took the connection, and then reset or closed it in the TLS handshake")]
    CutOff,
    #[error("the server took the connection, and then did not answer the TLS handshake")]
    Silent,
    #[error("the server does not speak TLS on this port")]
    NotTls,
    #[error("the server demands a client certificate")]
    ClientCertificateWanted,
    #[error("the server refused our client certificate")]
    ClientCertificateRefused,
    #[error("TLS failed: {0}")]
    Other(String),
}

impl TlsFault {
    /// `None` for an error that TLS has no part in.
    pub fn of(error: &io::Error) -> Option<Self> {
        let inner = error.get_ref()?.downcast_ref::<Error>()?;
        Some(Self::from(inner))
    }

    pub fn of_handshake(error: &io::Error) -> Self {
        Self::of(error).unwrap_or_else(|| match error.kind() {
            ErrorKind::ConnectionReset
            | ErrorKind::ConnectionAborted
            | ErrorKind::BrokenPipe
            | ErrorKind::UnexpectedEof => Self::CutOff,
            _ => Self::Other(error.to_string()),
        })
    }

    /// Whether it is we who refuse the server's certificate.
    pub fn is_distrust(&self) -> bool {
        matches!(
            self,
            Self::UnknownIssuer
                | Self::WrongName
                | Self::OutOfDate
                | Self::NotPinned
                | Self::Version1
                | Self::AuthorityAsServer
                | Self::WeakKey(_)
                | Self::WeakSignature
                | Self::BadCertificate(_)
        )
    }

    pub fn cure(&self) -> &'static str {
        match self {
            Self::UnknownIssuer => {
                "set ca_file to the certificate's issuer; or compare the fingerprint above with \
                 the server's own, and put it in pin_sha256"
            }
            Self::WrongName => {
                "use a name that the certificate has; or compare the fingerprint above with the \
                 server's own, and put it in pin_sha256"
            }
            Self::OutOfDate => "renew the certificate, and check this host's clock",
            Self::NotPinned
            | Self::Version1
            | Self::AuthorityAsServer
            | Self::BadCertificate(_) => {
                "compare the fingerprint above with the server's own, and put it in pin_sha256"
            }
            Self::WeakKey(_) => {
                "give the server a new certificate, with an ECDSA P-256 key or an RSA key of \
                 2048 bits or more"
            }
            Self::WeakSignature => {
                "have the certificate issued again with SHA-256; or compare the fingerprint \
                 above with the server's own, and put it in pin_sha256"
            }
            // Windows resets the connection where other servers send an alert.
            Self::NothingInCommon | Self::CutOff => {
                "turn on TLS 1.2 and an ECDHE cipher suite with AES-GCM on the server; CBC and RSA \
                 key exchange are not supported. Windows Server 2012 R2 has such a suite only \
                 with an ECDSA P-256 certificate, so give it one. A server with no certificate, \
                 or with one signed with SHA-1, may answer in the same way"
            }
            Self::OldProtocol => "turn on TLS 1.2 on the server",
            Self::Silent | Self::NotTls => {
                "check the URL's scheme and port, and that the server has TLS turned on there"
            }
            Self::ClientCertificateWanted => {
                "set `certificate` and `key` to a client certificate that the server trusts"
            }
            Self::ClientCertificateRefused => {
                "check that the server trusts the issuer of `certificate`, and that it is valid \
                 for client authentication"
            }
            Self::Other(_) => "see the server's own log",
        }
    }
}

impl From<&Error> for TlsFault {
    fn from(error: &Error) -> Self {
        match error {
            Error::InvalidCertificate(error) => Self::from(error),
            Error::AlertReceived(alert) => Self::from(*alert),
            Error::PeerIncompatible(rustls::PeerIncompatible::ServerDoesNotSupportTls12Or13) => {
                Self::OldProtocol
            }
            Error::PeerIncompatible(_) => Self::NothingInCommon,
            Error::InvalidMessage(
                rustls::InvalidMessage::InvalidContentType
                | rustls::InvalidMessage::UnknownProtocolVersion,
            ) => Self::NotTls,
            other => Self::Other(other.to_string()),
        }
    }
}

impl From<AlertDescription> for TlsFault {
    fn from(alert: AlertDescription) -> Self {
        match alert {
            AlertDescription::HandshakeFailure | AlertDescription::InsufficientSecurity => {
                Self::NothingInCommon
            }
            AlertDescription::ProtocolVersion => Self::OldProtocol,
            AlertDescription::CertificateRequired => Self::ClientCertificateWanted,
            AlertDescription::BadCertificate
            | AlertDescription::UnsupportedCertificate
            | AlertDescription::CertificateRevoked
            | AlertDescription::CertificateExpired
            | AlertDescription::CertificateUnknown
            | AlertDescription::UnknownCA => Self::ClientCertificateRefused,
            other => Self::Other(format!("the server sent the alert {other:?}")),
        }
    }
}

impl From<&CertificateError> for TlsFault {
    fn from(error: &CertificateError) -> Self {
        match error {
            CertificateError::UnknownIssuer | CertificateError::BadSignature => Self::UnknownIssuer,
            CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. } => {
                Self::WrongName
            }
            CertificateError::Expired
            | CertificateError::ExpiredContext { .. }
            | CertificateError::NotValidYet
            | CertificateError::NotValidYetContext { .. } => Self::OutOfDate,
            CertificateError::Other(other) => {
                if let Some(fault) = other.0.downcast_ref::<Self>() {
                    return fault.clone();
                }
                match other.0.downcast_ref() {
                    Some(webpki::Error::UnsupportedCertVersion) => Self::Version1,
                    Some(webpki::Error::CaUsedAsEndEntity) => Self::AuthorityAsServer,
                    _ => Self::BadCertificate(other.to_string()),
                }
            }
            other => Self::BadCertificate(other.to_string()),
        }
    }
}

impl From<TlsFault> for Error {
    fn from(fault: TlsFault) -> Self {
        CertificateError::Other(rustls::OtherError(std::sync::Arc::new(fault))).into()
    }
}
