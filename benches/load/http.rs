//! A minimal blocking HTTP/1.1 client, which leaves the CPU to the server. It can reach loopback
//! only.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{Ipv4Addr, TcpListener, TcpStream},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use openssl::ssl::SslConnector;
use url::form_urlencoded;

const TIMEOUT: Duration = Duration::from_secs(30);

/// A request or a reply.
#[derive(Debug)]
pub struct Message {
    head: String,
    pub body: String,
}

/// A persistent connection to a server on loopback.
pub struct Connection {
    port: u16,
    stream: BufReader<Box<dyn Stream>>,
}

trait Stream: Read + Write + Send {}

impl<S: Read + Write + Send> Stream for S {}

impl Connection {
    pub fn open(port: u16, tls: Option<&SslConnector>) -> Result<Self> {
        let tcp = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
        tcp.set_nodelay(true)?;
        tcp.set_read_timeout(Some(TIMEOUT))?;
        let stream: Box<dyn Stream> = match tls {
            Some(tls) => Box::new(tls.connect("127.0.0.1", tcp)?),
            None => Box::new(tcp),
        };
        Ok(Self { port, stream: BufReader::with_capacity(32 << 10, stream) })
    }

    /// Sends a POST if there is a form, or else a GET. Each line of `headers` must end with CRLF.
    pub fn send(&mut self, path: &str, headers: &str, form: Option<&str>) -> Result<Message> {
        let common = self.common_head();
        let request = match form {
            None => format!("GET {path} {common}\r\n{headers}\r\n"),
            Some(form) => format!(
                "POST {path} {common}\r\n{headers}Content-Length: {}\r\n\
                 Content-Type: application/x-www-form-urlencoded\r\n\r\n{form}",
                form.len()
            ),
        };
        self.exchange(&request)
    }

    pub fn send_xml(&mut self, method: &str, path: &str, xml: &str) -> Result<Message> {
        let (common, length) = (self.common_head(), xml.len());
        self.exchange(&format!(
            "{method} {path} {common}\r\nContent-Length: {length}\r\n\
             Content-Type: application/xml\r\n\r\n{xml}"
        ))
    }

    fn common_head(&self) -> String {
        format!("HTTP/1.1\r\nHost: 127.0.0.1:{}\r\nUser-Agent: bench", self.port)
    }

    fn exchange(&mut self, request: &str) -> Result<Message> {
        self.stream.get_mut().write_all(request.as_bytes())?;
        Message::read(&mut self.stream)?.context("the server closed the connection")
    }
}

impl Message {
    /// Reads one message. Returns `None` at the end of the stream.
    pub fn read(stream: &mut impl BufRead) -> Result<Option<Self>> {
        let mut message = Self { head: String::with_capacity(1024), body: String::new() };
        while !message.head.ends_with("\r\n\r\n") {
            if stream.read_line(&mut message.head)? == 0 {
                return Ok(None);
            }
        }
        let mut body = Vec::new();
        if message.header("transfer-encoding").is_some() {
            read_chunks(stream, &mut body)?;
        } else if let Some(length) = message.header("content-length") {
            body.resize(length.parse()?, 0);
            stream.read_exact(&mut body)?;
        }
        message.body = String::from_utf8(body)
            .unwrap_or_else(|binary| String::from_utf8_lossy(binary.as_bytes()).into_owned());
        Ok(Some(message))
    }

    /// A reply's status, or a request's path.
    pub fn subject(&self) -> &str {
        self.head.split(' ').nth(1).unwrap_or_default()
    }

    pub fn headers(&self, name: &'static str) -> impl Iterator<Item = &str> {
        let headers = self.head.lines().filter_map(|line| line.split_once(':'));
        headers.filter(move |(other, _)| other.eq_ignore_ascii_case(name)).map(|(_, it)| it.trim())
    }

    pub fn header(&self, name: &'static str) -> Option<&str> {
        self.headers(name).next()
    }

    pub fn ok(&self) -> Result<&str> {
        ensure!(self.subject() == "200", "expected 200: {self:?}");
        Ok(&self.body)
    }

    pub fn location(&self) -> Result<&str> {
        let location = self.header("location").filter(|_| self.subject().starts_with('3'));
        location.with_context(|| format!("expected a redirect: {self:?}"))
    }

    /// Returns a parameter of the URL that this reply redirects to.
    pub fn returned(&self, name: &str) -> Result<String> {
        field(self.location()?.split_once('?').unwrap_or_default().1, name)
    }
}

pub fn form(fields: &[(&str, &str)]) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish()
}

pub fn field(form: &str, name: &str) -> Result<String> {
    let found = form_urlencoded::parse(form.as_bytes()).find(|(other, _)| other == name);
    Ok(found.with_context(|| format!("no `{name}` in `{form}`"))?.1.into_owned())
}

pub fn between<'a>(text: &'a str, before: &str, after: &str) -> Result<&'a str> {
    let found = text.split_once(before).and_then(|(_, rest)| rest.split_once(after));
    Ok(found.with_context(|| format!("no `{before}` in {text}"))?.0)
}

pub fn free_port() -> Result<u16> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port())
}

fn read_chunks(stream: &mut impl BufRead, body: &mut Vec<u8>) -> Result<()> {
    loop {
        let mut line = String::new();
        stream.read_line(&mut line)?;
        let length = u64::from_str_radix(line.trim(), 16)?;
        stream.take(length).read_to_end(body)?;
        stream.read_line(&mut line)?;
        if length == 0 {
            return Ok(());
        }
    }
}
