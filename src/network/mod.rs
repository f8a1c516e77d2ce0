//! The gRPC service: its protocol, server and client.

pub(crate) mod client;
pub mod server;
pub mod wire;
