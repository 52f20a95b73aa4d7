//! Someone at the console, by plain HTTP.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use super::lab::Lab;
use super::server::Server;
use super::{PASSWORD, assert_has};

/// Keeps its cookie and the latest form's token, as a browser would.
#[derive(Clone)]
pub struct Visitor {
    pub address: SocketAddr,
    pub host: String,
    pub cookie: String,
    pub token: String,
    pub more_headers: String,
}

pub fn between<'a>(text: &'a str, start: &str, end: &str) -> Option<&'a str> {
    Some(text.split_once(start)?.1.split_once(end)?.0)
}

impl Visitor {
    pub fn of(server: &Server) -> Self {
        Self::at(server.addresses("console")[0])
    }

    pub fn at(address: SocketAddr) -> Self {
        Self {
            address,
            host: address.to_string(),
            cookie: String::new(),
            token: String::new(),
            more_headers: String::new(),
        }
    }

    pub fn signed_in(lab: &Lab, server: &Server, name: &str) -> Self {
        let mut visitor = Self::of(server);
        let prompt = visitor.give_password(name, PASSWORD);
        assert_has(
            &visitor.give_code(name, &prompt, &lab.code(name)),
            "303 See Other",
        );
        visitor.get("/sessions");
        visitor
    }

    /// Returns the whole reply.
    pub fn send(&mut self, method: &str, path: &str, body: &str) -> String {
        let Self {
            host,
            cookie,
            more_headers,
            ..
        } = &self;
        let request = format!(
            "{method} {path} HTTP/1.1\r\nHost: {host}\r\nCookie: {cookie}\r\n{more_headers}Content-Length: {}\r\n\r\n{body}",
            body.len()
        );
        let mut stream = TcpStream::connect(self.address).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        let mut reply = Vec::new();
        // A refused body that was never read ends the connection with a reset.
        let _ = stream.read_to_end(&mut reply);
        let reply = String::from_utf8(reply).unwrap();
        if let Some(cookie) = between(&reply, "set-cookie: ", ";") {
            self.cookie = cookie.into();
        }
        if let Some(token) = between(&reply, "name=\"token\" value=\"", "\"") {
            self.token = token.into();
        }
        reply
    }

    pub fn get(&mut self, path: &str) -> String {
        self.send("GET", path, "")
    }

    pub fn post(&mut self, path: &str, fields: &str) -> String {
        self.send("POST", path, &format!("token={}&{fields}", self.token))
    }

    pub fn give_password(&mut self, name: &str, password: &str) -> String {
        self.get("/login");
        self.post("/login", &format!("name={name}&password={password}"))
    }

    pub fn give_code(&mut self, name: &str, prompt: &str, code: &str) -> String {
        let state = between(prompt, "name=\"state\" value=\"", "\"").expect(prompt);
        self.post("/login", &format!("name={name}&state={state}&code={code}"))
    }

    pub fn is_signed_in(&mut self) -> bool {
        self.get("/sessions").starts_with("HTTP/1.1 200")
    }
}
