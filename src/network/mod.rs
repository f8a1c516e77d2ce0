//! The gRPC service: its protocol, server and client.

mod certificate;
pub(crate) mod client;
pub mod server;
pub mod wire;

/// Where a server listens for gRPC unless told otherwise, and where clients look for one.
pub(crate) const DEFAULT_ADDRESS: &str = "127.0.0.1:50051";
