//! A loopback proxy that can cut, delay and drop.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

pub struct Proxy {
    pub address: SocketAddr,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    open: Vec<TcpStream>,
    delay: Duration,
    /// The connection is cut in place of the next reply that holds these bytes.
    doomed_reply: Option<&'static [u8]>,
    /// What to replace in a NATS server's INFO lines, and with what.
    greeting: Option<(String, String)>,
    is_closed: bool,
}

impl Proxy {
    pub fn to(target: &str) -> Self {
        let (listener, target) = (TcpListener::bind("127.0.0.1:0").unwrap(), target.to_owned());
        let proxy = Self { address: listener.local_addr().unwrap(), state: Arc::default() };
        let state = Arc::clone(&proxy.state);
        std::thread::spawn(move || {
            for client in listener.incoming().flatten().take_while(|_| !state.lock().is_closed) {
                let Ok(server) = TcpStream::connect(&target) else { continue };
                for (from, to, is_reply) in [(&client, &server, false), (&server, &client, true)] {
                    let (from, to, state) =
                        (from.try_clone().unwrap(), to.try_clone().unwrap(), Arc::clone(&state));
                    std::thread::spawn(move || pump(from, to, is_reply, &state));
                }
                state.lock().open.extend([client, server]);
            }
        });
        proxy
    }

    pub fn cut(&self) {
        for stream in self.state.lock().open.drain(..) {
            let _ = stream.shutdown(Shutdown::Both);
        }
    }

    pub fn delay(&self, delay: Duration) {
        self.state.lock().delay = delay;
    }

    pub fn replace_in_greeting(&self, from: &str, to: &str) {
        self.state.lock().greeting = Some((from.to_owned(), to.to_owned()));
    }

    pub fn cut_at_next_reply(&self) {
        self.cut_at_reply_holding(b"");
    }

    pub fn cut_at_reply_holding(&self, bytes: &'static [u8]) {
        self.state.lock().doomed_reply = Some(bytes);
    }

    /// Whether the reply to cut at has yet to come.
    pub fn is_armed(&self) -> bool {
        self.state.lock().doomed_reply.is_some()
    }

    pub fn disarm(&self) {
        self.state.lock().doomed_reply = None;
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.state.lock().is_closed = true;
        self.cut();
        // Wakes the listener, so that it ends.
        let _ = TcpStream::connect(self.address);
    }
}

fn pump(mut from: TcpStream, mut to: TcpStream, is_reply: bool, state: &Mutex<State>) {
    let mut buffer = vec![0; 1 << 16];
    let _ = to.set_nodelay(true);
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        let bytes = &buffer[..length];
        let edit =
            state.lock().greeting.clone().filter(|_| bytes.windows(6).any(|six| six == b"INFO {"));
        let edited = edit.map(|(from, to)| String::from_utf8_lossy(bytes).replace(&from, &to));
        let bytes = edited.as_ref().map_or(bytes, String::as_bytes);
        let is_marked = |mark: &mut &[u8]| is_reply && memchr::memmem::find(bytes, mark).is_some();
        let is_doomed = state.lock().doomed_reply.take_if(is_marked).is_some();
        let delay = state.lock().delay;
        std::thread::sleep(delay);
        if is_doomed || to.write_all(bytes).is_err() {
            break;
        }
    }
    let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
}
