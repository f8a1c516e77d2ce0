//! The gRPC service: its protocol, server and client.

mod certificate;
pub(crate) mod client;
pub mod server;
pub mod wire;
