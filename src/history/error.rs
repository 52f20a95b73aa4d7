//! Why the history cannot be read or written.

/// Why the database cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("a newer esa-radius wrote it")]
    Newer,
    #[error("it is another program's database")]
    Foreign,
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

impl Error {
    /// See [`Reader::giving_up_after`].
    pub fn is_timeout(&self) -> bool {
        let interrupted = Some(rusqlite::ErrorCode::OperationInterrupted);
        matches!(self, Self::Sqlite(error) if error.sqlite_error_code() == interrupted)
    }
}

pub type Result<T> = std::result::Result<T, Error>;
