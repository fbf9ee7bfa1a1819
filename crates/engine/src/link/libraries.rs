//! Loading the libraries that a program names, and finding symbols in them.

use crate::{Error, process};
use forkast_ir::Module;
use std::ffi::{CStr, CString, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

/// These are part of glibc, which is loaded already, or of libm, which always is.
const BUILT_IN: &[&str] = &["c", "m", "dl", "pthread", "rt", "util", "gcc", "gomp"];

/// What a program links with, besides the C library.
#[derive(Clone, Debug, Default)]
pub struct Libraries {
    /// As after `-l`.
    pub names: Vec<String>,
    /// As after `-L`.
    pub directories: Vec<PathBuf>,
    /// Object files, archives and shared objects.
    pub files: Vec<PathBuf>,
}

impl Libraries {
    pub fn are_built_in(&self) -> bool {
        self.files.is_empty() && self.names.iter().all(|name| BUILT_IN.contains(&name.as_str()))
    }

    /// Makes their symbols available to [`find`].
    pub fn load(&self, module: &Module) -> Result<(), Error> {
        open("libm.so.6".as_ref())?;
        let mut names = self.names.iter().filter(|name| !BUILT_IN.contains(&name.as_str()));
        if self.files.is_empty() && names.all(|name| self.open_shared(name)) {
            return Ok(());
        }
        self.load_through_cc(module)
    }

    fn open_shared(&self, name: &str) -> bool {
        let (shared, archive) = (format!("lib{name}.so"), format!("lib{name}.a"));
        let has_it = |it: &&PathBuf| it.join(&shared).exists() || it.join(&archive).exists();
        let directory = self.directories.iter().find(has_it);
        open(&directory.map_or(PathBuf::from(&shared), |it| it.join(&shared))).is_ok()
    }

    /// Only a linker can read archives, object files and linker scripts. It makes one shared
    /// object of them, with what the module imports.
    fn load_through_cc(&self, module: &Module) -> Result<(), Error> {
        let failed = |error| Error::message(format!("cannot link the libraries with cc: {error}"));
        let output = tempfile::Builder::new().suffix(".so").tempfile().map_err(failed)?;
        let functions = module.functions().filter(|(_, it)| it.is_import()).map(|(_, it)| &it.name);
        let globals = module.globals.values().filter(|it| it.data.is_none()).map(|it| &it.name);
        let mut cc = Command::new("cc");
        cc.args(["-shared", "-Wl,--no-as-needed", "-o"]).arg(output.path());
        cc.args(functions.chain(globals).map(|name| format!("-Wl,-u,{name}")));
        cc.args(self.files.iter().map(|file| absolute(file)));
        for directory in self.directories.iter().map(|directory| absolute(directory)) {
            cc.arg("-L").arg(&directory).args(["-Xlinker", "-rpath", "-Xlinker"]).arg(&directory);
        }
        let linked = cc.args(self.names.iter().map(|name| format!("-l{name}"))).output();
        let linked = linked.map_err(failed)?;
        if !linked.status.success() {
            let message = String::from_utf8_lossy(&linked.stderr);
            return Err(Error::message(format!("cannot link the libraries:\n{message}")));
        }
        open(output.path())
    }
}

fn absolute(path: &Path) -> OsString {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned()).into()
}

fn open(path: &Path) -> Result<(), Error> {
    let name = CString::new(path.as_os_str().as_bytes()).unwrap_or_default();
    // SAFETY: the name is a C string. The library's constructors run, as they would natively.
    if unsafe { libc::dlopen(name.as_ptr(), libc::RTLD_LAZY | libc::RTLD_GLOBAL) }.is_null() {
        // SAFETY: `dlopen` has just failed on this thread, so there is a message.
        let reason = unsafe { CStr::from_ptr(libc::dlerror()) }.to_string_lossy();
        return Err(Error::message(format!("cannot load a library: {reason}")));
    }
    Ok(())
}

/// The address that an import of this name gets, or zero.
pub fn find(name: &str) -> usize {
    let own = process::symbol(name).or_else(|| forkast_runtime::symbol(name));
    own.map(|address| address as usize).unwrap_or_else(|| {
        let name = CString::new(name).unwrap_or_default();
        // SAFETY: the name is a C string. `dlerror` clears a failure that the program would see.
        unsafe {
            let address = libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr());
            if address.is_null() {
                libc::dlerror();
            }
            address as usize
        }
    })
}
