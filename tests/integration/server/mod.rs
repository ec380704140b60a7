//! `xsparql serve`, as its clients see it.

mod access;
mod clients;
mod databases;
mod fixture;
mod limits;
mod protocol;
mod scripts;
mod sparql;
