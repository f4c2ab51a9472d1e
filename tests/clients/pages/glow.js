// Draws a glow whose distance overflows mediump. Each place has its own line for the bug.
const fragment = (place) => `precision mediump float;
#define ${place}
#define FALLOFF(d) (100.0 / (d))
uniform float reach;
varying vec2 uv;
void main() {
  vec2 offset = uv * reach;
#if defined(IN_PAGE)
  float glow = FALLOFF(length(offset)); // in the page
#elif defined(IN_FRAME)
  float glow = FALLOFF(length(offset)); // in a frame
#else
  float glow = 0.0 +
    FALLOFF(length(offset)); // in a worker
#endif
  gl_FragColor = vec4(vec3(glow), 1.0);
}`;
const vertex = `attribute vec2 corner; uniform mediump float reach; varying vec2 uv;
void main() { uv = corner; gl_Position = vec4(corner, min(reach, 0.0), 1.0); }`;

export function draw(canvas, kind, place) {
  const gl = canvas.getContext(kind, { antialias: true, depth: false });
  const program = gl.createProgram();
  for (const [type, text] of [[gl.VERTEX_SHADER, vertex], [gl.FRAGMENT_SHADER, fragment(place)]]) {
    const shader = gl.createShader(type);
    gl.shaderSource(shader, text);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
    if (gl.getShaderSource(shader) !== text) throw new Error("the page sees another text");
  }
  gl.linkProgram(program);
  gl.useProgram(program);
  gl.uniform1f(gl.getUniformLocation(program, "reach"), 600);
  gl.bindBuffer(gl.ARRAY_BUFFER, gl.createBuffer());
  gl.bufferData(gl.ARRAY_BUFFER, new Float32Array([-1, -1, 3, -1, -1, 3]), gl.STATIC_DRAW);
  gl.enableVertexAttribArray(0);
  gl.vertexAttribPointer(0, 2, gl.FLOAT, false, 0, 0);
  gl.drawArrays(gl.TRIANGLES, 0, 3);
  gl.readPixels(0, 0, 1, 1, gl.RGBA, gl.UNSIGNED_BYTE, new Uint8Array(4));
}

if (!globalThis.document) draw(new OffscreenCanvas(64, 64), "webgl", "IN_WORKER");
