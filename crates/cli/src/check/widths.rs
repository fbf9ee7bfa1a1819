//! `check --bit-widths` for the terminal.

use forkast_engine::checking::{BitWidths, Width};
use std::io::{self, Write};

pub fn write(output: &mut dyn Write, widths: &BitWidths) -> io::Result<()> {
    if widths.variables.is_empty() {
        return writeln!(output, "No integer variables.");
    }
    let heading = ["declared at", "function", "variable", "range", "bits"].map(String::from);
    let rows: Vec<[String; 5]> =
        [heading].into_iter().chain(widths.variables.iter().map(row)).collect();
    let widest =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let columns: [usize; 5] = std::array::from_fn(widest);
    for row in &rows {
        let cells = row.iter().zip(columns).map(|(cell, width)| format!("{cell:width$}  "));
        writeln!(output, "{}", String::from_iter(cells).trim_end())?;
    }
    writeln!(output)?;
    for (kind, total) in [("scalars", widths.scalars), ("arrays", widths.arrays)] {
        let (needed, declared) = (total.needed_bits, total.declared_bits);
        if declared > 0 {
            let saved = 100.0 * (declared - needed) as f64 / declared as f64;
            writeln!(output, "{kind}: {needed} of {declared} bits needed, {saved:.1}% saved")?;
        }
    }
    Ok(())
}

fn row(width: &Width) -> [String; 5] {
    let Width { at, function, name, elements, least, greatest, needed_bits, declared_bits, .. } =
        width;
    [
        format!("{}:{}", at.file, at.line),
        function.clone().unwrap_or_default(),
        elements.map_or(name.clone(), |count| format!("{name}[{count}]")),
        if needed_bits == declared_bits { "any".into() } else { format!("{least}..{greatest}") },
        format!("{needed_bits} of {declared_bits}"),
    ]
}
