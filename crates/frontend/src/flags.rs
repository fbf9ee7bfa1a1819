//! Sorting the flags that `cc` takes into those that matter here and those that do not.

use crate::Diagnostics;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

/// The `cc` flags that bear on what a program means or links with.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Flags {
    /// Given to the preprocessor in this order: `-I`, `-D`, `-std=`, `-funsigned-char`...
    pub compiler: Vec<OsString>,
    /// The names after `-l`.
    pub libraries: Vec<String>,
    /// The directories after `-L`.
    pub library_paths: Vec<PathBuf>,
}

/// Their value is attached, or is the next argument.
const PREPROCESSOR_WITH_VALUE: &[&str] =
    &["-I", "-D", "-U", "-include", "-imacros", "-isystem", "-iquote", "-idirafter"];
const IGNORED_WITH_VALUE: &[&str] = &["-MF", "-MT", "-MQ", "-Xlinker", "--param"];

const MEANINGFUL: &[&str] = &[
    "-ansi",
    "-fgnu89-inline",
    "-fno-gnu89-inline",
    "-fms-extensions",
    "-fno-asm",
    "-fpack-struct",
    "-fshort-enums",
    "-fshort-wchar",
    "-fsigned-char",
    "-fno-signed-char",
    "-funsigned-char",
    "-fno-unsigned-char",
    "-funsigned-bitfields",
    "-fsingle-precision-constant",
    "-nostdinc",
    "-pthread",
    "-trigraphs",
    "-undef",
];
const MEANINGFUL_PREFIXES: &[&str] =
    &["-std=", "--std=", "-Wp,-D", "-Wp,-U", "-fpack-struct=", "-finput-charset=", "--sysroot="];

/// These would change the program's meaning or ABI in a way that is not implemented.
const REFUSED_PREFIXES: &[&str] = &[
    "-m16",
    "-m32",
    "-mx32",
    "-mabi=ms",
    "-mfpmath=387",
    "-mlong-double-64",
    "-mlong-double-128",
    "-mms-bitfields",
    "-fexec-charset=",
    "-fwide-exec-charset=",
    "-fpcc-struct-return",
    "-fplan9-extensions",
    "-fsso-struct=big",
    "-ftrapv",
    "-Wl,--wrap",
];

const IGNORED: &[&str] = &[
    "-c",
    "-s",
    "-w",
    "-pg",
    "-pie",
    "-no-pie",
    "-pipe",
    "-rdynamic",
    "-xc",
    "-MD",
    "-MMD",
    "-MP",
    "--coverage",
];
const IGNORED_PREFIXES: &[&str] = &["-O", "-W", "-g", "-f", "-m", "-pedantic", "-static"];

impl Flags {
    /// Takes the `cc` flags out of a command line, and gives back the other arguments in their
    /// order. Nothing from `--` on is looked at, and neither is `-o`.
    pub fn extract(
        arguments: impl IntoIterator<Item = OsString>,
    ) -> Result<(Flags, Vec<OsString>), Diagnostics> {
        let mut flags = Flags::default();
        let mut others = Vec::new();
        let mut arguments = arguments.into_iter();
        while let Some(argument) = arguments.next() {
            if argument == "--" {
                others.push(argument);
                others.extend(arguments.by_ref());
            } else if !flags.take(&argument, &mut arguments)? {
                others.push(argument);
            }
        }
        Ok((flags, others))
    }

    /// Whether `argument` is a `cc` flag. If so it is recorded, with its value from `rest`.
    fn take(
        &mut self,
        argument: &OsStr,
        rest: &mut impl Iterator<Item = OsString>,
    ) -> Result<bool, Diagnostics> {
        let text = argument.to_string_lossy();
        let prefix_in = |list: &[&'static str]| list.iter().copied().find(|p| text.starts_with(p));
        let mut value_after = |flag: &str| match &argument.as_bytes()[flag.len()..] {
            [] => rest.next().ok_or_else(|| Diagnostics::message(format!("{flag} needs a value"))),
            attached => Ok(OsStr::from_bytes(attached).to_owned()),
        };
        if let Some(flag) = prefix_in(PREPROCESSOR_WITH_VALUE) {
            self.compiler.extend([flag.into(), value_after(flag)?]);
        } else if let Some(flag) = prefix_in(IGNORED_WITH_VALUE) {
            value_after(flag)?;
        } else if text.starts_with("-l") {
            self.libraries.push(value_after("-l")?.to_string_lossy().into_owned());
        } else if text.starts_with("-L") {
            self.library_paths.push(value_after("-L")?.into());
        } else if MEANINGFUL.contains(&&*text) || prefix_in(MEANINGFUL_PREFIXES).is_some() {
            self.compiler.push(argument.to_owned());
        } else if prefix_in(REFUSED_PREFIXES).is_some() && !text.ends_with("=UTF-8") {
            return Err(Diagnostics::message(format!("the flag {text} is not supported")));
        } else {
            return Ok(IGNORED.contains(&&*text) || prefix_in(IGNORED_PREFIXES).is_some());
        }
        Ok(true)
    }
}

/// The variations of the language that flags select.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Language {
    /// `asm` and `typeof` are ordinary names.
    pub strict: bool,
    /// `restrict` is an ordinary name, and so is `inline` when also `strict`.
    pub c89: bool,
    pub gnu89_inline: bool,
    pub unsigned_char: bool,
    pub unsigned_bit_fields: bool,
    pub short_enums: bool,
    pub short_wchar: bool,
    pub single_precision_constants: bool,
    /// A member declaration with a tag or a typedef name and no declarator is an unnamed member.
    pub ms_extensions: bool,
    /// The largest alignment of a member until a `#pragma pack` says otherwise.
    pub pack: Option<u8>,
    pub parallelism: crate::Parallelism,
}

impl Language {
    pub fn of<'a>(flags: impl IntoIterator<Item = &'a OsString>) -> Language {
        let mut language = Language::default();
        for flag in flags.into_iter().filter_map(|flag| flag.to_str()) {
            match flag.split_once('=').unwrap_or((flag, "")) {
                ("-ansi", _) => language.set_standard("c89"),
                ("-std" | "--std", standard) => language.set_standard(standard),
                ("-fno-asm", _) => language.strict = true,
                ("-fgnu89-inline", _) => language.gnu89_inline = true,
                ("-fno-gnu89-inline", _) => language.gnu89_inline = false,
                ("-funsigned-char" | "-fno-signed-char", _) => language.unsigned_char = true,
                ("-fsigned-char" | "-fno-unsigned-char", _) => language.unsigned_char = false,
                ("-funsigned-bitfields", _) => language.unsigned_bit_fields = true,
                ("-fshort-enums", _) => language.short_enums = true,
                ("-fshort-wchar", _) => language.short_wchar = true,
                ("-fsingle-precision-constant", _) => language.single_precision_constants = true,
                ("-fms-extensions", _) => language.ms_extensions = true,
                ("-fpack-struct", bytes) => {
                    language.pack =
                        Some(bytes.parse().unwrap_or(1u8)).filter(|n| n.is_power_of_two())
                }
                _ => {}
            }
        }
        language
    }

    fn set_standard(&mut self, standard: &str) {
        self.strict = !standard.starts_with("gnu");
        self.c89 = ["89", "90", "199409"].iter().any(|year| standard.ends_with(year));
        self.gnu89_inline = self.c89;
    }
}
