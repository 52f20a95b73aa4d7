//! The ways in which a simulator can be told to misbehave.

/// A fault strikes each well-formed HTTP call that has the right credentials.
/// The call has no effect unless the variant says so.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Fault {
    /// This HTTP status, with an empty body.
    Status(u16),
    /// HTTP 200 with v1's `ERROR_FAULT`.
    ApiFault,
    /// HTTP 200 with this body.
    Body(String),
    /// HTTP 307 to this location, which asks the client to send its body again.
    Redirect(String),
    /// No reply, for as long as the client waits.
    Hang,
    /// The connection closes in the middle of the body.
    CutMidReply,
    /// Bytes that are not HTTP.
    Garbage,
    /// HTTP 200 with a body that never ends.
    EndlessBody,
    /// The call takes effect, then the connection closes with no reply.
    CloseAfterActing,
    /// Calls work, but no text goes out: v1 says `ERROR_FAULT`, v2 says `Sms` is false.
    TextNotSent,
}

/// A fault that an HTTP library would refuse to commit, so it is written to the bare stream.
#[derive(Debug, Clone, Copy, thiserror::Error)]
#[error("simulated fault: {self:?}")]
pub enum Breakage {
    CutMidReply,
    Garbage,
    EndlessBody,
    Close,
}
