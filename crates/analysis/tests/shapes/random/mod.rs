//! Generated pointer programs. Each is made of operations from a family's file, some of them
//! slightly damaged, and then runs for real: a site that is proved must never show a conflict.
//!
//! `FORKAST_SEEDS` says how many programs to try.

use super::{analyse, is_separate, lines_with};
use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};
use std::io::Write;
use std::process::{Command, Stdio};

const FAMILIES: [&str; 2] = [include_str!("trees.txt"), include_str!("rows.txt")];

struct Generator {
    random: TestRng,
    family: &'static str,
    /// The functions so far.
    operations: Vec<String>,
}

impl Generator {
    fn program(seed: u64) -> String {
        let random = TestRng::from_seed(RngAlgorithm::ChaCha, &seed.to_le_bytes().repeat(4));
        let family = FAMILIES[seed as usize % FAMILIES.len()];
        let mut generator = Generator { random, family, operations: Vec::new() };
        let site = generator.section("site");
        let main = generator.section("main");
        let rest = generator.with_operations(&format!("{site}\nvoid MAIN@(void) {{\n{main}\n}}\n"));
        let prelude = family.split("\n== ").next().unwrap();
        let text = format!("{prelude}\n{}{rest}#undef LOCALS\n", generator.operations.concat());
        let [both, left, right] = match text.contains("child[i]") || seed.is_multiple_of(10) {
            true => ["child[2]", "child[side]", "child[!side]"],
            false => ["left, *right", "left", "right"],
        };
        let text = text.replace("BOTH", both).replace("LEFT", left).replace("RIGHT", right);
        text.replace('@', &seed.to_string())
    }

    fn below(&mut self, limit: usize) -> usize {
        self.random.next_u32() as usize % limit
    }

    /// Any one with this heading.
    fn section(&mut self, heading: &str) -> &'static str {
        let sections = self.family.split("\n== ").filter(|section| section.starts_with(heading));
        let sections = Vec::from_iter(sections);
        sections[self.below(sections.len())].split_once('\n').unwrap().1
    }

    fn with_operations(&mut self, text: &str) -> String {
        let mut pieces = text.split("OPERATION");
        let first = pieces.next().unwrap().to_owned();
        pieces.fold(first, |text, piece| text + &self.operation() + piece)
    }

    /// Adds a function, and gives its name.
    fn operation(&mut self) -> String {
        let name = format!("operation{}_@", self.operations.len());
        let mut lines = Vec::from_iter(self.section("operation").lines().map(String::from));
        while self.below(5) < 2 {
            let position = self.below(lines.len());
            lines[position] = self.damaged(&lines[position]);
        }
        let body = lines.join("\n").replace("SELF", &name);
        self.operations.push(format!("static void {name}(Node@ *top) {{\nLOCALS\n{body}\n}}\n"));
        name
    }

    /// The line without its store, or with one name in place of a similar one.
    fn damaged(&mut self, line: &str) -> String {
        if line.starts_with("W(") && self.below(2) == 0 {
            return String::new();
        }
        let groups = Vec::from_iter(self.section("names").lines());
        let group = Vec::from_iter(groups[self.below(groups.len())].split(' '));
        let is_word = |letter: char| letter.is_alphanumeric() || letter == '_';
        let mut words = Vec::from_iter(line.split_inclusive(|it| !is_word(it)).map(String::from));
        let stem = |word: &str| word.trim_end_matches(|it| !is_word(it)).to_owned();
        let places =
            Vec::from_iter((0..words.len()).filter(|&it| group.contains(&&*stem(&words[it]))));
        if !places.is_empty() {
            let place = places[self.below(places.len())];
            words[place] =
                words[place].replace(&stem(&words[place]), group[self.below(group.len())]);
        }
        words.concat()
    }
}

/// For each program, whether some run of it has a conflict.
fn real_conflicts(programs: &[String]) -> Vec<bool> {
    let calls: String = (0..programs.len()).map(|seed| format!("judge(MAIN{seed});\n")).collect();
    let text =
        format!("{}{}int main(void) {{\n{calls}}}\n", include_str!("oracle.h"), programs.concat());
    let binary = format!("{}/shape_oracle", env!("CARGO_TARGET_TMPDIR"));
    let mut compiler = Command::new("cc")
        .args(["-w", "-x", "c", "-", "-o", &binary])
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    compiler.stdin.take().unwrap().write_all(text.as_bytes()).unwrap();
    assert!(compiler.wait().unwrap().success());
    let output = Command::new(&binary).output().unwrap();
    assert!(output.status.success());
    String::from_utf8(output.stdout).unwrap().lines().map(|line| line == "conflict").collect()
}

fn is_proved(seed: usize, program: &str) -> bool {
    let main = format!("int main(void) {{ MAIN{seed}(); }}\n");
    let text = [include_str!("plain.h"), program, &main].concat();
    let line = lines_with(&text, "// site")[0];
    analyse(&text, |session| is_separate(session, line))
}

#[test]
fn no_proved_site_has_a_conflict_when_it_runs() {
    let count = std::env::var("FORKAST_SEEDS").map_or(16, |count| count.parse().unwrap());
    let programs = Vec::from_iter((0..count).map(Generator::program));
    let conflicts = real_conflicts(&programs);
    let proofs = Vec::from_iter(programs.iter().enumerate().map(|(seed, it)| is_proved(seed, it)));
    for (seed, program) in programs.iter().enumerate() {
        assert!(!(proofs[seed] && conflicts[seed]), "a false proof for seed {seed}:\n{program}");
    }
    let [proved, conflicting] = [proofs, conflicts].map(|all| all.iter().filter(|&&it| it).count());
    println!("of {count} programs, {proved} are proved and {conflicting} have a conflict");
    assert!(proved > 0 && conflicting > 0);
}
