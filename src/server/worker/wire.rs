//! Messages on a worker's socket: JSON or plain bytes, each after its length.

use std::io::{self, Read, Write};

use serde::Serialize;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

pub fn json(value: &impl Serialize) -> io::Result<Vec<u8>> {
    Ok(serde_json::to_vec(value)?)
}

pub fn write(writer: &mut impl Write, messages: &[&[u8]]) -> io::Result<()> {
    for message in messages {
        writer.write_all(&(message.len() as u64).to_be_bytes())?;
        writer.write_all(message)?;
    }
    writer.flush()
}

pub fn read(reader: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut length = [0; 8];
    reader.read_exact(&mut length)?;
    let mut message = vec![0; u64::from_be_bytes(length) as usize];
    reader.read_exact(&mut message)?;
    Ok(message)
}

pub async fn send(writer: &mut (impl AsyncWrite + Unpin), messages: &[&[u8]]) -> io::Result<()> {
    for message in messages {
        writer.write_u64(message.len() as u64).await?;
        writer.write_all(message).await?;
    }
    writer.flush().await
}

pub async fn receive(reader: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut message = vec![0; reader.read_u64().await? as usize];
    reader.read_exact(&mut message).await?;
    Ok(message)
}
