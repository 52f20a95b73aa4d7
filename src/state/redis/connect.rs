//! Reaching a single Redis, the master behind Sentinels, or a Cluster.

use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClientBuilder;
use redis::cluster_async::ClusterConnection;
use redis::{
    AsyncConnectionConfig, Client, ClientTlsConfig, Cmd, ConnectionAddr, ConnectionInfo,
    FromRedisValue, IntoConnectionInfo, RedisResult, TlsCertificates,
};
use rustls::pki_types::PrivateKeyDer;
use zeroize::Zeroizing;

use crate::tls::{Certificate, Identity};

/// How the master is found.
#[derive(Clone, PartialEq)]
pub enum Topology {
    Single,
    Sentinel {
        master: String,
        password: Option<Zeroizing<String>>,
    },
    Cluster,
}

/// How to reach Redis, and log in to it.
#[derive(Clone, PartialEq)]
pub struct RedisSettings {
    pub urls: Vec<String>,
    pub topology: Topology,
    pub username: Option<String>,
    pub password: Option<Zeroizing<String>>,
    /// `None` trusts the system's.
    pub authorities: Option<Vec<Certificate>>,
    pub identity: Option<Identity>,
    pub timeout: Duration,
    /// Keeps apart deployments that share one Redis.
    pub key_prefix: String,
    pub break_glass_without_redis: bool,
}

/// One that many requests share.
#[derive(Clone)]
pub enum Connection {
    Node(MultiplexedConnection),
    Cluster(ClusterConnection),
}

impl Connection {
    pub async fn query<T: FromRedisValue>(mut self, command: &Cmd) -> RedisResult<T> {
        match &mut self {
            Self::Node(connection) => command.query_async(connection).await,
            Self::Cluster(connection) => command.query_async(connection).await,
        }
    }
}

impl RedisSettings {
    pub(super) async fn connect(&self) -> RedisResult<Connection> {
        let nodes: Vec<_> = self
            .urls
            .iter()
            .map(|url| url.as_str().into_connection_info())
            .collect::<Result<_, _>>()?;
        if self.topology == Topology::Cluster {
            let mut builder = ClusterClientBuilder::new(nodes.into_iter().map(|n| self.log_in(n)))
                .connection_timeout(self.timeout)
                .response_timeout(self.timeout);
            if let Some(certificates) = self.certificates() {
                builder = builder.certs(certificates);
            }
            let connection = builder.build()?.get_async_connection().await?;
            return Ok(Connection::Cluster(connection));
        }
        let mut outcome = Err(std::io::Error::other("no address is set").into());
        for node in nodes {
            outcome = self.connect_through(node).await;
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    async fn connect_through(&self, node: ConnectionInfo) -> RedisResult<Connection> {
        let Topology::Sentinel { master, password } = &self.topology else {
            return self.open(self.log_in(node)).await;
        };
        let mut login = redis::RedisConnectionInfo::default();
        if let Some(password) = password {
            login = login.set_password(password);
        }
        let sentinel = self.open(node.clone().set_redis_settings(login)).await?;
        let mut ask = redis::cmd("SENTINEL");
        let found = sentinel.query(ask.arg("get-master-addr-by-name").arg(master));
        let found: Option<(String, u16)> = found.await?;
        let (host, port) = found
            .ok_or_else(|| std::io::Error::other("the Sentinel knows no such sentinel_master"))?;
        let address = match node.addr() {
            ConnectionAddr::TcpTls { .. } => ConnectionAddr::TcpTls {
                host,
                port,
                insecure: false,
                tls_params: None,
            },
            _ => ConnectionAddr::Tcp(host, port),
        };
        self.open(self.log_in(node.set_addr(address))).await
    }

    fn log_in(&self, node: ConnectionInfo) -> ConnectionInfo {
        let mut login = node.redis_settings().clone();
        if let Some(username) = &self.username {
            login = login.set_username(username);
        }
        if let Some(password) = &self.password {
            login = login.set_password(password);
        }
        node.set_redis_settings(login)
    }

    /// The redis crate takes these only as PEM.
    fn certificates(&self) -> Option<TlsCertificates> {
        let client_tls = self.identity.as_ref().map(|identity| ClientTlsConfig {
            client_cert: chain_as_pem(&identity.chain),
            client_key: key_as_pem(&identity.key),
        });
        let root_cert = self.authorities.as_deref().map(chain_as_pem);
        if client_tls.is_none() && root_cert.is_none() {
            return None;
        }
        Some(TlsCertificates {
            client_tls,
            root_cert,
        })
    }

    async fn open(&self, node: ConnectionInfo) -> RedisResult<Connection> {
        let client = match self.certificates() {
            Some(certificates) => Client::build_with_tls(node, certificates)?,
            None => Client::open(node)?,
        };
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(self.timeout))
            .set_response_timeout(Some(self.timeout));
        let connection = client.get_multiplexed_async_connection_with_config(&config);
        Ok(Connection::Node(connection.await?))
    }
}

fn pem(label: &str, der: &[u8]) -> Vec<u8> {
    pem::encode(&pem::Pem::new(label, der)).into_bytes()
}

fn chain_as_pem(chain: &[Certificate]) -> Vec<u8> {
    chain
        .iter()
        .flat_map(|der| pem("CERTIFICATE", der))
        .collect()
}

fn key_as_pem(key: &PrivateKeyDer<'_>) -> Vec<u8> {
    let label = match key {
        PrivateKeyDer::Pkcs1(_) => "RSA PRIVATE KEY",
        PrivateKeyDer::Sec1(_) => "EC PRIVATE KEY",
        _ => "PRIVATE KEY",
    };
    pem(label, key.secret_der())
}
