use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread::JoinHandle;

use super::{assert_refused, ramp, read};

fn serve<T: Send + 'static>(
    script: impl FnOnce(TcpListener) -> T + Send + 'static,
) -> (String, JoinHandle<T>) {
    let (address, server) = super::serve(script);
    (format!("rtl_tcp://{address}"), server)
}

/// Greets the next client as an R820T with 29 gains, and takes `count` commands.
fn greet(listener: &TcpListener, count: usize) -> (TcpStream, Vec<(u8, i32)>) {
    let (mut client, _) = listener.accept().unwrap();
    client.write_all(b"RTL0\0\0\0\x05\0\0\0\x1d").unwrap();
    let mut bytes = vec![0; 5 * count];
    client.read_exact(&mut bytes).unwrap();
    let command = |&[opcode, ref value @ ..]: &[u8; 5]| (opcode, i32::from_be_bytes(*value));
    (client, bytes.as_chunks().0.iter().map(command).collect())
}

#[test]
fn the_dongle_is_tuned_and_its_samples_arrive() {
    let (input, server) = serve(|listener| {
        let (mut client, commands) = greet(&listener, 7);
        client.write_all(&ramp(200)).unwrap();
        commands
    });
    let tuning = "--sample-rate 2.4M --tune 433.92M --gain 19.7 --ppm -12 --agc --bias-tee";
    let all = read(input, &format!("{tuning} --max-samples 100 --stall-timeout 60"));
    assert!(all.info.live && all.samples == ramp(200));
    let expected = [(2, 2_400_000), (5, -12), (1, 433_920_000), (3, 1), (4, 197), (8, 1), (14, 1)];
    assert_eq!(server.join().unwrap(), expected);
}

#[test]
fn a_stall_and_a_hang_up_are_each_a_gap_with_i_and_q_kept_in_step() {
    let (input, server) = serve(|listener| {
        let (mut client, first) = greet(&listener, 2);
        client.write_all(&[1, 2, 3]).unwrap();
        assert_eq!(client.read(&mut [0]).unwrap(), 0, "the client hangs up on a silent server");
        greet(&listener, 2).0.write_all(&[5, 6]).unwrap();
        let (mut client, last) = greet(&listener, 2);
        client.write_all(&[7, 8]).unwrap();
        [first, last]
    });
    let all = read(input, "--sample-rate 1M --gain auto --stall-timeout 1.5 --max-samples 3");
    assert_eq!(all.samples, [1, 2, 5, 6, 7, 8]);
    assert!(matches!(all.gaps[..], [(2, 1_400_000..), (4, 1..)]), "{:?}", all.gaps);
    assert!(all.warnings.contains("sends nothing") && all.warnings.contains("closed"));
    assert_eq!(server.join().unwrap(), [[(2, 1_000_000), (3, 0)]; 2]);
}

#[test]
fn any_rate_is_sent_and_source_timeout_ends_a_silent_input() {
    let (input, _server) = serve(|listener| {
        let (mut client, _) = greet(&listener, 1);
        client.write_all(&ramp(10)).unwrap();
        client.read(&mut [0]).unwrap()
    });
    let all = read(input, "--sample-rate 6M --source-timeout 1.5");
    assert!(all.samples == ramp(10) && all.warnings.contains("6000000 needs another radio"));
}

#[test]
fn mistakes_are_named() {
    let (input, _server) = serve(|listener| listener.accept().unwrap().0.write_all(b"HTTP/1.1 400 Bad"));
    assert_refused(&input, "", "give --sample-rate");
    assert_refused(&input, "--sample-rate 5G", "4.29G");
    assert_refused(&input, "--sample-rate 1M --stall-timeout 60", "not rtl_tcp");

    let busy = TcpListener::bind("127.0.0.1:0").unwrap();
    let input = format!("rtl_tcp://{}", busy.local_addr().unwrap());
    assert_refused(input, "--sample-rate 1M --stall-timeout 0.1", "one client at a time");
}
