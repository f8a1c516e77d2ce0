//! The server's settings, from flags and environment variables.

use std::net::{SocketAddr, ToSocketAddrs};
use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{anyhow, bail, ensure};
use bytesize::ByteSize;
use clap::builder::RangedU64ValueParser;
use clap::{Args, FromArgMatches};

use super::security::Security;
use crate::network::wire::MAX_USERS;
use crate::settings::code::LENGTHS;

pub(crate) const DEFAULT_METRICS_ADDRESS: &str = "127.0.0.1:9464";

/// How a server is set up.
#[derive(Args, Clone, Debug)]
pub struct Settings {
    /// Where to serve gRPC; port 0 picks a free one
    #[arg(long, env = "BARC_LISTEN", value_name = "ADDR", default_value = crate::network::DEFAULT_ADDRESS)]
    #[arg(value_parser = socket_address)]
    pub listen: SocketAddr,
    /// Where to serve /metrics, /readyz and /livez
    #[arg(long, env = "BARC_METRICS_LISTEN", value_name = "ADDR", default_value = DEFAULT_METRICS_ADDRESS)]
    #[arg(value_parser = socket_address)]
    pub metrics_listen: SocketAddr,
    /// Turns of signal processing at once, and as many again for sessions with long acquisitions
    /// [default: one per core]
    #[arg(long, env = "BARC_THREADS", value_name = "N")]
    pub(super) threads: Option<NonZeroUsize>,
    /// Ping a connection that is quiet for this long, and close it if as long again passes unanswered
    #[arg(long, env = "BARC_KEEPALIVE", value_name = "TIME", default_value = "15s", value_parser = duration)]
    pub(super) keepalive: Duration,
    /// After SIGTERM, report not ready but go on serving for this long, so that load balancers notice
    #[arg(long, env = "BARC_DRAIN_DELAY", value_name = "TIME", default_value = "0s", value_parser = duration)]
    pub(super) drain_delay: Duration,
    /// Leave within this time of SIGTERM, the delay included
    #[arg(long, env = "BARC_DRAIN_TIMEOUT", value_name = "TIME", default_value = "20s")]
    #[arg(value_parser = duration)]
    pub(super) drain_timeout: Duration,
    #[command(flatten)]
    pub(super) security: Security,
    #[command(flatten)]
    pub(super) limits: Limits,
}

/// What clients may ask for.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Limits")]
pub(super) struct Limits {
    /// Sessions open at once
    #[arg(long, env = "BARC_MAX_SESSIONS", value_name = "N", default_value = "1024")]
    #[arg(value_parser = count(1..=1_000_000))]
    pub max_sessions: usize,
    /// Connections open at once
    #[arg(long, env = "BARC_MAX_CONNECTIONS", value_name = "N", default_value = "4096")]
    #[arg(value_parser = count(1..=1_000_000))]
    pub max_connections: usize,
    /// Users on one stream
    #[arg(long, env = "BARC_MAX_USERS", value_name = "N", default_value = "64")]
    #[arg(value_parser = count(1..=MAX_USERS as u64))]
    pub max_users: usize,
    /// Chips in a code
    #[arg(long, env = "BARC_MAX_CODE_LENGTH", value_name = "N", default_value_t = *LENGTHS.end())]
    #[arg(value_parser = count(*LENGTHS.start() as u64..=*LENGTHS.end() as u64))]
    pub max_code_length: usize,
    /// A channel's length, in chips
    #[arg(long, env = "BARC_MAX_PATHS", value_name = "N", default_value = "64", value_parser = count(1..=64))]
    pub max_paths: usize,
    /// The carrier search's reach either way, in multiples of the symbol rate
    #[arg(long, env = "BARC_MAX_SEARCH_RANGE", value_name = "N", default_value = "128")]
    #[arg(value_parser = count(0..=128))]
    pub max_search_range: usize,
    /// Characters in a session id or a user's label
    #[arg(long, env = "BARC_MAX_LABEL_LENGTH", value_name = "N", default_value = "64")]
    #[arg(value_parser = count(16..=256))]
    pub max_label_length: usize,
    /// One request, or the reply to Decode
    #[arg(long, env = "BARC_MAX_MESSAGE_SIZE", value_name = "SIZE", default_value = "4MiB")]
    #[arg(value_parser = size)]
    pub max_message_size: usize,
    /// Memory for all sessions and their buffers; use about three quarters of a container's cap
    #[arg(long, env = "BARC_MAX_MEMORY", value_name = "SIZE", default_value = "2GiB", value_parser = size)]
    pub max_memory: usize,
    /// How long a client may send nothing, or read nothing
    #[arg(long, env = "BARC_IDLE_TIMEOUT", value_name = "TIME", default_value = "5min")]
    #[arg(value_parser = duration)]
    pub idle_timeout: Duration,
    /// Watchers of one session
    #[arg(long, env = "BARC_MAX_WATCHERS", value_name = "N", default_value = "64")]
    #[arg(value_parser = count(0..=4096))]
    pub max_watchers: usize,
    /// Report a session as silent, and its users as not locked, after this long without a sample
    #[arg(long, env = "BARC_SILENCE_TIMEOUT", value_name = "TIME", default_value = "5s")]
    #[arg(value_parser = duration)]
    pub silence_timeout: Duration,
    /// Users that get metric series of their own, oldest sessions first
    #[arg(long, env = "BARC_MAX_USER_SERIES", value_name = "N", default_value = "256")]
    #[arg(value_parser = count(0..=1_000_000))]
    pub max_user_series: usize,
    /// The part of the sessions, connections and memory that is guaranteed to the named tenants, in equal
    /// shares; the rest goes to whoever comes first
    #[arg(long, env = "BARC_TENANT_RESERVE", value_name = "PERCENT", default_value = "50")]
    #[arg(value_parser = count(0..=100))]
    pub tenant_reserve: usize,
    #[command(flatten)]
    pub quota: Quota,
}

/// A named tenant's own limits.
#[derive(Args, Clone, Copy, Debug, Default)]
pub(super) struct Quota {
    /// Sessions of one named tenant, unless its line in the token file has sessions=N [default: no limit]
    #[arg(long = "max-tenant-sessions", id = "max_tenant_sessions", env = "BARC_MAX_TENANT_SESSIONS")]
    #[arg(value_name = "N", value_parser = sessions)]
    pub sessions: Option<usize>,
    /// Its memory, unless its line has memory=SIZE [default: no limit]
    #[arg(long = "max-tenant-memory", id = "max_tenant_memory", env = "BARC_MAX_TENANT_MEMORY")]
    #[arg(value_name = "SIZE", value_parser = tenant_memory)]
    pub memory: Option<usize>,
    /// Its signal processing, in cores, unless its line has cores=N [default: no limit]
    #[arg(long = "max-tenant-cores", id = "max_tenant_cores", env = "BARC_MAX_TENANT_CORES")]
    #[arg(value_name = "N", value_parser = cores)]
    pub cores: Option<f64>,
}

impl Quota {
    /// Whether a word of the token file is a limit.
    pub fn is_spelled_by(word: &str) -> bool {
        word.split_once('=').is_some_and(|(limit, value)| Self::default().set(limit, value).is_ok())
    }

    /// Sets a limit as the token file spells it. No error quotes either part.
    pub fn set(&mut self, limit: &str, value: &str) -> anyhow::Result<()> {
        fn once<T: PartialEq + Copy>(
            slot: &mut Option<T>,
            value: Result<T, &'static str>,
        ) -> anyhow::Result<()> {
            let value = value.map_err(|problem| anyhow!(problem))?;
            ensure!(
                *slot.get_or_insert(value) == value,
                "it gives the name another value for a limit that it has"
            );
            Ok(())
        }
        match &*limit.to_ascii_lowercase() {
            "sessions" => once(&mut self.sessions, sessions(value)),
            "memory" => once(&mut self.memory, tenant_memory(value)),
            "cores" => once(&mut self.cores, cores(value)),
            _ => bail!("it has a limit other than sessions, memory or cores"),
        }
    }

    pub fn overridden_by(self, own: Option<&Self>) -> Self {
        let Self { sessions, memory, cores } = own.copied().unwrap_or_default();
        Self {
            sessions: sessions.or(self.sessions),
            memory: memory.or(self.memory),
            cores: cores.or(self.cores),
        }
    }
}

impl Settings {
    /// The defaults on free loopback ports, whatever the environment says.
    pub fn ephemeral() -> Self {
        let command = Self::augment_args(clap::Command::new("serve")).mut_args(|arg| arg.env(None));
        let flags = ["serve", "--listen=127.0.0.1:0", "--metrics-listen=127.0.0.1:0"];
        Self::from_arg_matches(&command.get_matches_from(flags)).expect("the defaults are valid")
    }

    /// Refuses settings that cannot work together.
    pub(super) fn check(&self) -> anyhow::Result<()> {
        let Limits { max_memory, max_message_size, idle_timeout, silence_timeout, .. } = self.limits;
        ensure!(
            self.listen != self.metrics_listen || self.listen.port() == 0,
            "--listen and --metrics-listen are both {}; give each its own port",
            self.listen
        );
        ensure!(self.threads.is_none_or(|threads| threads.get() <= 1024), "--threads must be at most 1024");
        ensure!(
            (1 << 10..=256 << 20).contains(&max_message_size),
            "--max-message-size must be 1KiB to 256MiB"
        );
        let least = (8 * max_message_size).max(4 << 20);
        ensure!(
            max_memory >= least,
            "--max-memory is too small for this --max-message-size; use at least {}",
            ByteSize(least as u64)
        );
        for (flag, time) in [
            ("keepalive", self.keepalive),
            ("idle-timeout", idle_timeout),
            ("silence-timeout", silence_timeout),
        ] {
            ensure!(time >= Duration::from_millis(100), "--{flag} must be at least 100ms");
        }
        ensure!(
            self.drain_timeout >= self.drain_delay + Duration::from_secs(1),
            "--drain-timeout includes --drain-delay; make it at least 1s longer"
        );
        Ok(())
    }
}

fn count(range: RangeInclusive<u64>) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(range)
}

fn size(text: &str) -> Result<usize, &'static str> {
    let bytes = text.trim().parse::<ByteSize>().ok().and_then(|size| size.as_u64().try_into().ok());
    bytes.ok_or("write a size such as 512MiB or 2GB")
}

fn sessions(text: &str) -> Result<usize, &'static str> {
    text.trim().parse().map_err(|_| "write a number of sessions such as 4")
}

fn tenant_memory(text: &str) -> Result<usize, &'static str> {
    size(text).ok().filter(|&bytes| bytes >= 1 << 20).ok_or("write a size of at least 1MiB, such as 256MiB")
}

fn cores(text: &str) -> Result<f64, &'static str> {
    let cores = text.trim().parse().ok().filter(|cores| (0.01..=1024.0).contains(cores));
    cores.ok_or("write a number of cores such as 0.5 or 2, from 0.01 to 1024")
}

/// A time with its unit, or a bare number of seconds.
pub(crate) fn duration(text: &str) -> Result<Duration, &'static str> {
    const YEAR: Duration = Duration::from_secs(365 * 86_400);
    let seconds = text.trim().parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let time = seconds.or_else(|| humantime::parse_duration(text).ok()).filter(|&time| time <= YEAR);
    time.ok_or("write a time of at most a year, such as 500ms, 20s or 5min")
}

/// An address and port. A host name stands for its first IPv4 address, if it has one.
pub(crate) fn socket_address(text: &str) -> Result<SocketAddr, &'static str> {
    let found = text.trim().to_socket_addrs().ok().and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
    found.ok_or("write an address and a port, such as 127.0.0.1:50051, 0.0.0.0:50051 or [::1]:50051")
}
