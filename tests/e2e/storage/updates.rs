//! Stored values that absorb their updates.

use super::*;
use crate::frames::assert_says;

/// Runs a compute shader on a buffer so many times. `v[0]` is 0.01.
fn in_place(contents: &str, times: u32, code: &str) -> Frame {
    let text = format!(
        "buffer data 1024 {contents}\ndispatch test comp=test.comp.spv buffers=data push=0.01,i repeat={times}"
    );
    dispatched(&text, code)
}

/// Draws from one image to the other and back, in each frame.
fn ping_pong(format: &str, frames: u32, color: &str) -> Frame {
    drawn(
        &format!(
            "frames {frames}\nimage a {format} 8 8\nimage b {format} 8 8\n{DRAW} target=a images=b push=frame\n{DRAW} target=b images=a push=frame"
        ),
        &format!("void main() {{ color = {color}; }} // <- cause"),
    )
}

const POSITIONS: &str = "layout(binding = 0) buffer Data { float16_t position[]; };";

#[test]
fn a_position_stays_at_40() {
    let code =
        format!("{POSITIONS}\nvoid main() {{ position[id] += float16_t(v[0]); }} // <- cause");
    let finding = assert_warns(&in_place("f16=40", 2000, &code), "f16-loss");
    assert_says(&finding["message"], "absorbs its updates");
    // The step at 40 is 1/32, and 2,000 hundredths are 20.
    assert_eq!(example(&finding)[0], 40.0);
    assert!(
        (finding["effect"]["damage"].as_f64().unwrap() - 20.0 / 60.0).abs() < 0.005,
        "{finding:#}"
    );
    assert_eq!(finding["where"][0]["writes"][0], "data");
    assert_silent(&in_place("f16=40", 100, &code));
    assert_silent(&in_place("f16=0.5", 300, &code));
    assert_silent(&in_place("f32=40", 2000, &code.replace("float16_t", "float")));
}

#[test]
fn other_spellings_of_an_update() {
    for (contents, kind, code) in [
        ("f16=40", "f16-loss", "layout(binding = 0) buffer Data { f16vec4 p[]; };
            void main() { p[id] = f16vec4(vec4(p[id]) + vec4(0.0, v[0], 0.0, 0.0)); } // <- cause"),
        ("f16=40,1", "f16-loss", "struct Particle { float16_t at, speed; };
            layout(binding = 0) buffer Data { Particle all[]; };
            float16_t moved(Particle it) { return fma(it.speed, float16_t(v[0]), it.at); } // <- cause
            void main() { Particle it = all[id]; all[id].at = moved(it); }"),
        ("f16=40", "f16-loss", "layout(binding = 0) buffer Data { uint packed[]; };
            void main() { packed[id] = packHalf2x16(unpackHalf2x16(packed[id]) - v[0]); } // <- cause"),
        ("f16=40", "f16-loss", "layout(binding = 0) buffer Data { float16_t x[]; };
            void main() { for (int i = id; i < 512; i += 64) x[i] = float16_t(float(x[i]) * 0.9998); } // <- cause"),
        ("f32=40", "mediump-loss", "layout(binding = 0) buffer Data { mediump float x[]; };
            void main() { mediump float by = v[0]; x[id] += by; } // <- cause"),
    ] {
        assert_warns(&in_place(contents, 600, code), kind);
    }
}

#[test]
fn a_storage_image_that_is_updated_in_place() {
    let frame = |format| {
        dispatched(
            &format!(
                "image heat {format} 8 8\nbuffer none 4\ndispatch test comp=test.comp.spv buffers=none store=heat repeat=3000"
            ),
            &format!(
                "layout({format}, binding = 8) uniform image2D heat;
        void main() {{
            ivec2 at = ivec2(id % 8, id / 8);
            imageStore(heat, at, imageLoad(heat, at) + 1.0); // <- cause
        }}"
            ),
        )
    };
    assert_warns(&frame("rgba16f"), "f16-loss");
    assert_silent(&frame("rgba32f"));
}

#[test]
fn two_shaders_take_turns_at_one_buffer() {
    let pass = |name| format!("dispatch {name} comp={name}.comp.spv buffers=data push=0.01\n");
    let text = format!("frames 600\nbuffer data 128 f16=40\n{}{}", pass("test"), pass("wall"));
    let frame = dispatched(
        &text,
        &format!("{POSITIONS}\nvoid main() {{ position[id] += float16_t(v[0]); }} // <- cause"),
    );
    let wall = format!(
        "{POSITIONS}\nvoid main() {{ if (position[id] > 99.0hf) position[id] -= 99.0hf; }}"
    );
    assert_warns(&frame.glsl("wall.comp", &compute(&wall)), "f16-loss");
}

#[test]
fn images_that_feed_each_other() {
    assert_warns(&ping_pong("rgba16f", 1500, "last + 1.0"), "f16-loss");
    assert_warns(
        &ping_pong("rgba16f", 1500, "mix(last, vec4(1.0 + v[0] / 300.0), 0.25 / (v[0] + 1.0))"),
        "f16-loss",
    );
    // The trail of a bright start fades until 1.5% of it is half a step, at 33 steps.
    assert_warns(&ping_pong("rgba8", 200, "v[0] == 0.0 ? vec4(1.0) : last * 0.985"), "underflow");
    assert_silent(&ping_pong("rgba32f", 1500, "last + 1.0"));
    for smoothed in [
        "mix(last, vec4(1.0 + uv.x), 0.02)",
        "last * 0.9 + fract(v[0] * 0.618 + uv.x) * 0.1",
        "v[0] == 0.0 ? vec4(9.0) : last * 0.96",
    ] {
        assert_silent(&ping_pong("rgba16f", 400, smoothed));
    }
}

#[test]
fn a_copy_may_stand_between_two_updates() {
    let text = |start| {
        format!(
            "frames 2600\nimage sum r16f 4 4\nimage next r16f 4 4\n{DRAW} target=next images=sum\n\
         draw copy vert=fullscreen.vert.spv frag=copy.frag.spv target=sum images={start}"
        )
    };
    let frame = |start| {
        drawn(&text(start), "void main() { color = last + 1.0; } // <- cause")
            .glsl("copy.frag", &fragment("void main() { color = last; }"))
    };
    assert_warns(&frame("next"), "f16-loss");
    assert_silent(&frame("spare-image"));
}

#[test]
fn the_same_input_again_and_again_gathers_nothing() {
    let text = "buffer in 128 f16=40\nbuffer out 128 f16=40\ndispatch test comp=test.comp.spv buffers=in,out push=0.01 repeat=1000";
    let code = "layout(binding = 0) buffer In { float16_t x[]; };
        layout(binding = 1) buffer Out { float16_t y[]; };
        void main() { y[id] = x[id] + float16_t(v[0]); }";
    assert_silent(&dispatched(text, code));
}

#[test]
fn a_compensated_sum_loses_nothing() {
    let by = "float16_t(v[1] < 700.0 ? v[0] : 0.0)";
    for update in [
        format!("precise float16_t y = {by} - p[id].y, t = p[id].x + y, c = (t - p[id].x) - y; p[id] = f16vec2(t, c);"),
        format!("float sum = float(p[id].x) + float(p[id].y) + float({by}); float16_t high = float16_t(sum);
            precise float low = sum - float(high); p[id] = f16vec2(high, low);"),
    ] {
        let code = format!("layout(binding = 0) buffer Data {{ f16vec2 p[]; }};\nvoid main() {{ {update} }}");
        assert_silent(&in_place("f16=40,0", 2000, &code));
    }
}

#[test]
fn an_orbit_that_only_slows_at_its_turns_is_ordinary() {
    let code = format!(
        "{POSITIONS}\nvoid main() {{ position[id] += float16_t(v[0] * float(abs((int(v[1]) + id) % 80 - 40) - 20)); }}"
    );
    assert_silent(&in_place("f16=0", 3000, &code));
}
