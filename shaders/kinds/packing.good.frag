#version 450
// input: 0.9
// expect: clean
// Each function packs a depth into bytes, of which the lowest can only hold its rounding.
layout(location=0) in vec2 uv;
layout(location=0) out vec4 color;
layout(set=0,binding=0) readonly buffer In { float v[]; };

vec4 by_255s(float d) {
    vec4 e = fract(vec4(1.0, 255.0, 65025.0, 16581375.0) * d);
    return e - e.yzww * vec4(vec3(1.0 / 255.0), 0.0);
}

vec4 by_cascade(float d) {
    float g = fract(d * 255.0), b = fract(g * 255.0), a = fract(b * 255.0);
    return vec4(d - g / 255.0, g - b / 255.0, b - a / 255.0, a);
}

vec4 by_loop(float d) {
    vec4 e;
    for (int i = 0; i < 4; i++) {
        d *= 255.0;
        e[i] = floor(d) / 255.0;
        d = fract(d);
    }
    return e;
}

vec4 by_mod(float d) {
    float n = d * 16777215.0;
    return floor(vec4(mod(n, 256.0), mod(n / 256.0, 256.0), n / 65536.0, 0.0)) / 255.0;
}

vec4 by_floor(float d) {
    float n = floor(d * 16777215.0 + 0.5), r = floor(n / 65536.0);
    n -= r * 65536.0;
    float g = floor(n / 256.0);
    return vec4(r, g, n - g * 256.0, 0.0) / 255.0;
}

vec4 by_modf(float d) {
    float rest, a = modf(d * 16777216.0, rest), b = modf(rest / 256.0, rest);
    float g = modf(rest / 256.0, rest);
    return vec4(rest / 256.0, g, b, a);
}

vec4 by_integer(float d) {
    uint n = uint(d * 16777215.0);
    return vec4(n & 255u, (n >> 8) & 255u, n >> 16, 0u) / 255.0;
}

// Each spelling gets a number of its own, so that none is excused for another's sake.
float depth(float slope) {
    return uv.x * v[0] + uv.y * slope;
}

void main() {
    vec4 some = by_255s(depth(0.003)) + by_cascade(depth(0.005)) + by_loop(depth(0.007));
    vec4 more = by_mod(depth(0.011)) + by_floor(depth(0.013)) + by_modf(depth(0.017));
    color = (some + more + by_integer(depth(0.019))) / 7.0;
}
