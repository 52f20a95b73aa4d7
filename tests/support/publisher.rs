//! The web server of an authority, which can misbehave.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

#[derive(Clone)]
pub enum Answer {
    Body(Arc<Vec<u8>>),
    Status(u16),
    Redirect(String),
    Silence,
    Endless,
}

#[derive(Default)]
struct Site {
    answers: HashMap<String, Answer>,
    asked_for: Vec<String>,
}

pub struct Publisher {
    pub port: u16,
    site: Arc<Mutex<Site>>,
}

impl Publisher {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let site = Arc::<Mutex<Site>>::default();
        let served = site.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let site = served.clone();
                std::thread::spawn(move || serve(&stream, &site));
            }
        });
        Self { port, site }
    }

    pub fn url(&self, name: &str) -> String {
        format!("http://127.0.0.1:{}/{name}", self.port)
    }

    pub fn publish(&self, name: &str, body: Vec<u8>) {
        self.answer(name, Answer::Body(Arc::new(body)));
    }

    pub fn answer(&self, name: &str, answer: Answer) {
        self.site
            .lock()
            .unwrap()
            .answers
            .insert(name.into(), answer);
    }

    pub fn times_asked_for(&self, name: &str) -> usize {
        let site = self.site.lock().unwrap();
        site.asked_for.iter().filter(|asked| *asked == name).count()
    }
}

fn serve(mut stream: &TcpStream, site: &Mutex<Site>) -> std::io::Result<()> {
    let mut lines = BufReader::new(stream).lines().map_while(Result::ok);
    let head: Vec<_> = lines.by_ref().take_while(|line| !line.is_empty()).collect();
    let name = head
        .first()
        .and_then(|line| line.split(' ').nth(1))
        .unwrap_or("/")[1..]
        .to_owned();
    let answer = {
        let mut site = site.lock().unwrap();
        site.asked_for.push(name.clone());
        site.answers.get(&name).cloned()
    };
    match answer.unwrap_or(Answer::Status(404)) {
        Answer::Body(body) => {
            write!(
                stream,
                "HTTP/1.0 200 OK\r\nContent-Length: {}\r\n\r\n",
                body.len()
            )?;
            stream.write_all(&body)
        }
        Answer::Status(status) => write!(stream, "HTTP/1.0 {status} No\r\n\r\n"),
        Answer::Redirect(url) => write!(stream, "HTTP/1.0 302 Found\r\nLocation: {url}\r\n\r\n"),
        Answer::Silence => {
            lines.for_each(drop);
            Ok(())
        }
        Answer::Endless => {
            write!(stream, "HTTP/1.0 200 OK\r\n\r\n")?;
            (0..128).try_for_each(|_| stream.write_all(&vec![0x30; 1 << 20]))
        }
    }
}
