//! Radios and flowgraphs on the network.

pub(super) mod datagrams;
mod reconnect;
pub(super) mod rtl_tcp;
mod socket;
pub(super) mod tcp;
pub(super) mod udp;
pub(super) mod zmq;

pub(super) use reconnect::Patience;
