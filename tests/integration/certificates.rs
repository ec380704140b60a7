//! A throw-away certificate authority, made by `openssl`.

use std::path::PathBuf;

use crate::support::Folder;

pub struct Authority {
    pub root: PathBuf,
    folder: Folder,
}

impl Authority {
    pub fn new() -> Self {
        let folder = Folder::new();
        let authority = Self { root: folder.path("root.pem"), folder };
        authority.request("-x509 -subj /CN=Root -keyout root.key -out root.pem");
        authority
    }

    fn request(&self, arguments: &str) {
        self.openssl(&format!("req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes {arguments}"));
    }

    fn openssl(&self, arguments: &str) {
        let output = self.folder.command_for("openssl").args(arguments.split(' ')).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }

    /// A certificate for `localhost` with these extensions, and its key.
    pub fn issue(&self, extensions: &str) -> (PathBuf, PathBuf) {
        self.request("-subj /CN=localhost -keyout server.key -out server.csr");
        self.folder.write("extensions", extensions);
        self.openssl(
            "x509 -req -in server.csr -CA root.pem -CAkey root.key -days 2 -extfile extensions -out server.pem",
        );
        (self.folder.path("server.pem"), self.folder.path("server.key"))
    }
}
