#version 450
// input: 7200.3 600.0 1.2 0.0 0.8
// A colour grade over a texture, with a pulsing lamp. Its clock, coordinate and distance need highp.
layout(location = 0) in vec2 uv;
layout(location = 0) out vec4 color;
layout(set = 0, binding = 0) readonly buffer In { float time; float reach; float exposure; float debugScale; float saturation; };
layout(set = 0, binding = 2) uniform sampler2D scene;

const vec3 WEIGHTS = vec3(0.2126, 0.7152, 0.0722);

vec3 filmic(vec3 x) {
    return clamp(x * (2.51 * x + 0.03) / (x * (2.43 * x + 0.59) + 0.14), 0.0, 1.0);
}

void main() {
    vec2 st = uv * 0.93 + 0.021;
    vec3 base = texture(scene, st).rgb;
    float pulse = abs(fract(time * 0.7) - 0.5) + 0.5;
    vec2 toLamp = (uv - 0.4) * reach;
    float glow = 120.0 / (length(toLamp) + 150.0);

    vec3 lit = base * exposure * (0.3 + glow * pulse);
    float luma = dot(lit, WEIGHTS);
    vec3 graded = mix(vec3(luma), lit, saturation);
    graded = graded * vec3(1.05, 1.0, 0.92) + vec3(0.0, 0.01, 0.03) * (1.0 - luma);
    graded = mix(graded, graded * graded * (3.0 - 2.0 * graded), 0.3);
    vec3 shown = sqrt(filmic(graded) + 0.01);
    if (debugScale > 0.0) {
        shown = vec3(debugScale * debugScale);
    }
    color = vec4(shown, 1.0);
}
