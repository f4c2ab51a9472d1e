#version 450
// input: 0.37
// expect: clean
// Rounding gives each of these f32 hashes other noise, which is as good.
layout(location=0) in vec2 uv;
layout(location=0) out vec4 color;
layout(set=0,binding=0) readonly buffer In { float v[]; };

float sine_hash(vec2 p) {
    return fract(sin(dot(p, vec2(12.9898, 78.233))) * 43758.5453);
}

float value_noise(vec2 p) {
    vec2 cell = floor(p), f = smoothstep(0.0, 1.0, fract(p));
    float low = mix(sine_hash(cell), sine_hash(cell + vec2(1.0, 0.0)), f.x);
    return mix(low, mix(sine_hash(cell + vec2(0.0, 1.0)), sine_hash(cell + 1.0), f.x), f.y);
}

void main() {
    vec3 p = fract(vec3(gl_FragCoord.xyx + v[0]) * 0.1031);
    p += dot(p, p.yzx + 33.33);
    float gradient = fract(52.9829189 * fract(dot(gl_FragCoord.xy + 1500.0, vec2(0.06711056, 0.00583715))));
    color = vec4(sine_hash(uv + v[0]), fract((p.x + p.y) * p.z), value_noise(uv * 8.0 + v[0]), gradient);
}
