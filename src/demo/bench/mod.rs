//! The publisher's test bench: it records what the visitor's own client exchanges with the
//! appliance, and the calls that the two members make to each other's back channel.

mod decode;
mod exchange;
mod markup;
mod mask;
mod recorder;
#[cfg(test)]
mod tests;

pub use self::{
    exchange::{Exchange, Message},
    recorder::Bench,
};
