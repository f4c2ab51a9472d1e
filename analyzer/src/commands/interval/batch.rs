//! One JSON answer for each JSON question.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use ulpscope_intervals::{Acceptance, Context, Interval};

use super::operand::Argument;

#[derive(Deserialize)]
struct Question {
    op: String,
    #[serde(rename = "type")]
    format: Option<String>,
    args: Vec<Value>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Answer {
    Accept {
        accept: Vec<Entry>,
        #[serde(skip_serializing_if = "Option::is_none")]
        no_rule: Option<String>,
    },
    Error {
        error: String,
        line: u64,
    },
}

#[derive(Serialize)]
#[serde(untagged)]
enum Entry {
    Word(&'static str),
    Range([End; 2]),
    Ranges { any_of: Vec<[End; 2]> },
}

#[derive(Serialize)]
#[serde(untagged)]
enum End {
    Finite(f64),
    Infinite(&'static str),
}

/// Answers every line of `input`, and returns how many of them were bad.
pub fn answer(context: &Context, input: impl Read, output: impl Write) -> io::Result<u64> {
    let (mut input, mut output) =
        (BufReader::with_capacity(1 << 16, input), BufWriter::new(output));
    let (mut text, mut line, mut bad_lines) = (Vec::new(), 0, 0);
    while input.read_until(b'\n', &mut text)? > 0 {
        line += 1;
        let answer = accept(*context, &text).unwrap_or_else(|error| {
            bad_lines += 1;
            Answer::Error { error: error.to_string(), line }
        });
        serde_json::to_writer(&mut output, &answer)?;
        output.write_all(b"\n")?;
        text.clear();
        // A caller may wait for this answer before it asks again.
        if !input.buffer().contains(&b'\n') {
            output.flush()?;
        }
    }
    Ok(bad_lines)
}

fn accept(mut context: Context, line: &[u8]) -> anyhow::Result<Answer> {
    let question: Question = serde_json::from_slice(line.trim_ascii())?;
    if let Some(format) = question.format {
        context.format = format.parse()?;
    }
    let arguments = question.args.iter().map(Argument::from_json).collect::<Result<Vec<_>, _>>()?;
    let operands: Vec<_> = arguments.iter().map(Argument::operand).collect();
    let op = question.op.parse()?;
    Ok(Answer::Accept {
        accept: context.accept(op, &operands)?.iter().map(entry).collect(),
        no_rule: context.missing_rule(op, &operands).map(|missing| missing.to_string()),
    })
}

fn entry(acceptance: &Acceptance) -> Entry {
    let range = |part: &Interval| {
        [part.lo, part.hi].map(|end| match end {
            f64::INFINITY => End::Infinite("inf"),
            f64::NEG_INFINITY => End::Infinite("-inf"),
            _ => End::Finite(end),
        })
    };
    match acceptance {
        Acceptance::Any(_) => Entry::Word("any"),
        Acceptance::Nan => Entry::Word("nan"),
        Acceptance::Within(set) => match set.intervals() {
            [only] => Entry::Range(range(only)),
            parts => Entry::Ranges { any_of: parts.iter().map(range).collect() },
        },
    }
}

#[cfg(test)]
mod tests {
    use ulpscope_intervals::{Format, Rules};

    use super::*;

    fn answers(input: &[u8]) -> (Vec<String>, u64) {
        let mut output = Vec::new();
        let bad_lines =
            answer(&Context::new(Rules::Wgsl, Format::F32), input, &mut output).unwrap();
        (String::from_utf8(output).unwrap().lines().map(str::to_owned).collect(), bad_lines)
    }

    #[test]
    fn answers_in_the_format_of_the_cts_vectors() {
        let (lines, bad_lines) = answers(
            br#"{"op":"exp","type":"f16","args":[1.0],"accept":"ignored"}
                {"op":"step","args":[1e-45,0]}
                {"op":"mat_vec","type":"f16","args":[[[1,300],[2,0]],[300,1]]}"#,
        );
        assert_eq!(bad_lines, 0);
        assert_eq!(lines[0], r#"{"accept":[[2.7109375,2.724609375]]}"#);
        assert_eq!(lines[1], r#"{"accept":[{"any_of":[[0.0,0.0],[1.0,1.0]]}]}"#);
        assert_eq!(lines[2], r#"{"accept":[[302.0,302.0],"any"]}"#);
    }

    #[test]
    fn marks_an_answer_that_no_rule_gives() {
        let (lines, _) = answers(br#"{"op":"determinant","args":[[[1,2],[3,4]]]}"#);
        assert!(lines[0].starts_with(r#"{"accept":["any"],"no_rule":""#), "{}", lines[0]);
    }

    #[test]
    fn a_bad_line_gets_its_own_error_and_the_rest_go_on() {
        let bad: [(&[u8], &str); 8] = [
            (b"", "EOF"),
            (b"\xff\xfe", "expected value"),
            (br#"{"op":"sine","args":[1]}"#, "unknown operation `sine`"),
            (br#"{"op":"sin","type":"f8","args":[1]}"#, "unknown type `f8`"),
            (br#"{"op":"sin"}"#, "missing field `args`"),
            (br#"{"op":"sin","args":[null]}"#, "null is no number"),
            (br#"{"op":"dot","args":[[1,2],[1]]}"#, "dot takes 2 vectors of one length"),
            (br#"{"op":"ldexp","args":[1,0.5]}"#, "needs a 32-bit integer"),
        ];
        for (line, cause) in bad {
            let (lines, bad_lines) =
                answers(&[line, b"\n", br#"{"op":"neg","args":[2]}"#].concat());
            assert!(
                lines[0].starts_with(r#"{"error":"#) && lines[0].contains(cause),
                "{}",
                lines[0]
            );
            assert_eq!(
                (&lines[1..], bad_lines),
                (&[r#"{"accept":[[-2.0,-2.0]]}"#.to_owned()][..], 1)
            );
        }
    }
}
