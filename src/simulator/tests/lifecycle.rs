use std::io::ErrorKind;

use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;

use super::*;

#[tokio::test]
async fn only_loopback_is_allowed() {
    for address in ["0.0.0.0:0", "[::]:0"] {
        let options = Options {
            listen: address.parse().unwrap(),
            ..Options::default()
        };
        let error = Simulator::start(options).await.err().unwrap();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
    }
}

#[tokio::test]
async fn a_connection_lasts_until_stop_and_resume_reuses_the_port() {
    let rig = Rig::new(Enrolment::APP).await;
    for _ in 0..3 {
        assert_eq!(send(rig.start_ann()).await.0, 200);
    }
    assert_eq!(rig.esa.connections(), 1);
    rig.esa.stop().await;
    assert!(!rig.start_ann().send().await.unwrap_err().is_timeout());
    let refused = TcpStream::connect(rig.esa.address()).await.unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::ConnectionRefused);
    rig.esa.resume().await.unwrap();
    assert_eq!(send(rig.start_ann()).await.0, 200);
    assert_eq!(rig.esa.connections(), 2);
}

#[tokio::test]
async fn dropping_from_another_task_closes_open_connections() {
    let esa = std::sync::Arc::new(Simulator::start(Options::default()).await.unwrap());
    let mut idle = TcpStream::connect(esa.address()).await.unwrap();
    while esa.connections() == 0 {
        tokio::task::yield_now().await;
    }
    tokio::spawn(async move { drop(esa) });
    let read = tokio::time::timeout(Duration::from_secs(10), idle.read(&mut [0])).await;
    assert_eq!(read.unwrap().unwrap(), 0);
}

#[tokio::test]
async fn a_replica_shares_codes_but_not_faults_or_counts() {
    let rig = Rig::new(Enrolment::HARD_TOKEN).await;
    let replica = rig.replica().await;
    let code = rig.esa.token_code("ann").unwrap();
    rig.esa.set_fault(Some(Fault::Status(500)));
    assert!(replica.accepts(&code).await);
    assert_eq!(rig.esa.calls(Call::Authenticate), 0);
    rig.esa.set_fault(None);
    assert!(!rig.accepts(&code).await);
}
