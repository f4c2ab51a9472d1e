#version 450
layout(triangles) in;
void main() {
  mediump float wide = gl_TessCoord.x * 300.0;
  mediump float square = wide * wide; // Overflows mediump in one corner.
  gl_Position = vec4(square / 22500.0 - 1.0, gl_TessCoord.y * 4.0 - 1.0, 0.0, 1.0);
}
