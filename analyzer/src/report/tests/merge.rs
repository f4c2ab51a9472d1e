use serde_json::json;

use super::*;

#[test]
fn one_bug_in_several_variants_is_one_finding() {
    let (first, second) = (light(), compile("light.frag", &format!("\n\n{LIGHT}")).spirv);
    let worse = Diagnosis { rank: 2.0, count: 500, ..overflow(&second) };
    let fixture = Fixture::new().ran(&first, [overflow(&first)]).ran(&first, [overflow(&first)]);
    let [finding] = &findings(fixture.ran(&second, [worse]))[..] else { panic!() };
    assert_eq!((&finding["count"], &finding["total"]), (&json!(5500), &json!(30_000)));
    assert_eq!(finding["cause"]["line"], 9);
    let causes = [&second, &first].map(|spirv| {
        let hash = ShaderHash::of(spirv);
        format!("{hash}:{},{hash}:{}", offsets(spirv, "length")[0], offsets(spirv, "*")[0])
    });
    assert_eq!(finding["highp_causes"], causes.join(","));
    assert_eq!(finding["id"], findings(Fixture::new().ran(&first, [overflow(&first)]))[0]["id"]);
}

#[test]
fn findings_are_ranked_across_shaders() {
    let (first, second) = (light(), compile("other.frag", &LIGHT.replace("uv", "uv.yx")).spirv);
    let at = |spirv: &[u32], spelling, severity, rank: f64| {
        let mut diagnosis = Diagnosis { severity, rank, count: rank as u64, ..overflow(spirv) };
        diagnosis.cause.offset = offsets(spirv, spelling)[0];
        diagnosis
    };
    let fixture = Fixture::new()
        .ran(
            &first,
            [at(&first, "*", Severity::Warning, 2.0), at(&first, "-", Severity::Note, 9.0)],
        )
        .ran(
            &second,
            [at(&second, "*", Severity::Error, 1.0), at(&second, "-", Severity::Warning, 3.0)],
        );
    assert_eq!(findings(fixture).iter().map(|it| &it["count"]).collect::<Vec<_>>(), [1, 3, 2, 9]);
}

#[test]
fn a_fault_of_the_driver_is_not_merged_with_one_of_the_shader() {
    let spirv = light();
    let wrong = Diagnosis { kind: Kind::OutOfSpec, ..overflow(&spirv) };
    assert_eq!(findings(Fixture::new().ran(&spirv, [wrong, overflow(&spirv)])).len(), 2);
}

#[test]
fn devices_that_disagree_are_named() {
    let (spirv, unrelated) = (light(), compile("a.frag", "void main() {}").spirv);
    let real = Diagnosis { severity: Severity::Error, ..overflow(&spirv) };
    let agreeing = || Fixture::new().ran(&spirv, [overflow(&spirv)]).on("idle").ran(&unrelated, []);
    assert_eq!(findings(agreeing())[0]["devices_disagree"], false);
    let report = agreeing().on("phone").ran(&spirv, [real]).on("desktop").ran(&spirv, []).report();
    let text = render(&report, Format::Text);
    for line in ["warning[overflow] on lavapipe", "error[overflow] on phone", "not seen on desktop"]
    {
        assert!(text.contains(line), "{text}");
    }
    assert!(!text.contains("on idle"), "{text}");
}

#[test]
fn the_proof_fits_the_cause_and_is_a_valid_setting() {
    let spirv = light();
    let proof = |proof, precision| {
        let mut diagnosis = Diagnosis { proof, ..overflow(&spirv) };
        diagnosis.cause.precision = precision;
        let fixture = Fixture::new()
            .configured(|device| device.settings = vec![("subnormals".into(), "kept".into())]);
        let finding = findings(fixture.ran(&spirv, [diagnosis])).remove(0);
        let causes = finding["highp_causes"].as_str().unwrap();
        ulpscope_settings::Settings::default().set("highp_causes", causes).unwrap();
        Some(finding["proof"].as_str()?.replace(causes, "X").replace('"', ""))
    };
    let emulate =
        "ulpscope run --mode emulate --set subnormals=kept --set highp_causes=X -- PROGRAM";
    let raised = |also: &[u32]| Some(Proof::Raised { also: also.to_vec() });
    assert_eq!(proof(raised(&[]), Precision::Mediump).unwrap(), emulate);
    let highp = "ulpscope run --mode highp --set highp_causes=X -- PROGRAM";
    assert_eq!(proof(raised(&[]), Precision::F16).unwrap(), highp);
    let with_rival = highp.replace('X', &format!("X,{}:7", ShaderHash::of(&spirv)));
    assert_eq!(proof(raised(&[7]), Precision::F16).unwrap(), with_rival);
    let strict = "ulpscope run --mode strict -- PROGRAM";
    assert_eq!(proof(Some(Proof::Strict), Precision::F32).unwrap(), strict);
    assert_eq!(proof(None, Precision::F16), None);
}
