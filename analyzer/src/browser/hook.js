// Runs in each frame and worker before the page's own scripts. It reports the text of each shader,
// and puts the call of an empty function into it, whose name then identifies the SPIR-V.
(() => {
  const binding = globalThis.ulpscopeReport;
  if (!binding || globalThis.ulpscopeFinish) return;
  const { stringify } = JSON;
  const said = new Set();
  const report = (event) => {
    const text = stringify(event);
    if (!said.has(text)) binding(text);
    said.add(text);
  };

  // The proxy keeps the method's name and length, which some engines look at.
  const wrap = (type, name, around) => {
    const owner = globalThis[type]?.prototype;
    if (typeof owner?.[name] !== "function") return;
    const apply = (method, self, given) => around((...changed) => method.apply(self, changed), self, given);
    owner[name] = new Proxy(owner[name], { apply });
  };
  const after = (type, name, notice) =>
    wrap(type, name, (call, self, given) => {
      const result = call(...given);
      notice(result, self, given);
      return result;
    });

  const digest = (text) => {
    const hashes = [0x811c9dc5, 0x2545f491];
    for (let at = 0; at < text.length; at++) {
      hashes[0] = Math.imul(hashes[0] ^ text.charCodeAt(at), 0x01000193);
      hashes[1] = Math.imul(hashes[1] ^ (hashes[0] >>> 13), 0x5bd1e995);
    }
    return hashes.map((hash) => (hash >>> 0).toString(16).padStart(8, "0")).join("");
  };
  const collect = (text, kind, label) => {
    const id = digest(text);
    report({ event: "text", id, kind, label, text });
    return id;
  };

  // No line moves, so the browser's own messages keep their line numbers.
  const gap = String.raw`(?:\s|//.*|/\*[^]*?\*/)*`;
  const glslEntry = new RegExp(String.raw`\bvoid\b${gap}main${gap}\(${gap}(?:void${gap})?\)${gap}\{`, "g");
  const wgslEntry = /@\s*(?:vertex|fragment|compute)\b(?:\/\/.*|[^{};])*?\bfn\b(?:\/\/.*|[^{}])*?\{/g;
  const markGlsl = (text, id) => text.replace(glslEntry, (head) => `void ulpscope_${id}() { return; } ${head}ulpscope_${id}();`);
  const markWgsl = (text, id) => `${text.replace(wgslEntry, (head) => `${head}ulpscope_${id}();`)}\nfn ulpscope_${id}() {}`;

  const contexts = new Set();
  const queues = new Set();
  const mayBeGivenUp = new WeakSet();
  // The ids of the texts in a shader, program, module or pipeline.
  const ids = new WeakMap();
  const originals = new WeakMap();
  const current = new WeakMap();
  let hasDrawn = false;
  const use = (holder) => {
    hasDrawn = true;
    for (const id of ids.get(holder)?.splice(0) ?? []) report({ event: "used", id });
  };

  for (const type of ["HTMLCanvasElement", "OffscreenCanvas"]) {
    after(type, "getContext", (context, canvas, [kind]) => {
      if (!/webgl|webgpu/.test(kind)) return;
      report({ event: "asked" });
      report({ event: context ? "context" : "refused", kind: String(kind) });
      if (context?.readPixels) contexts.add(new WeakRef(context));
      canvas.addEventListener("webglcontextlost", () => mayBeGivenUp.has(context) || report({ event: "lost" }));
    });
  }
  for (const type of ["WebGLRenderingContext", "WebGL2RenderingContext"]) {
    wrap(type, "shaderSource", (call, gl, [shader, source]) => {
      const text = String(source);
      if (!(shader instanceof WebGLShader)) return call(shader, source);
      const isVertex = gl.getShaderParameter(shader, gl.SHADER_TYPE) === gl.VERTEX_SHADER;
      const id = collect(text, isVertex ? "vertex" : "fragment", "");
      ids.set(shader, [id]);
      originals.set(shader, text);
      return call(shader, markGlsl(text, id));
    });
    wrap(type, "getShaderSource", (call, _, [shader]) => call(shader) && originals.get(shader));
    after(type, "linkProgram", (_, gl, [program]) => {
      ids.set(program, (gl.getAttachedShaders(program) ?? []).flatMap((shader) => ids.get(shader) ?? []));
    });
    after(type, "useProgram", (_, gl, [program]) => current.set(gl, program));
    // A page may give up a context on purpose, as engines do after they have probed for features.
    after(type, "getExtension", (extension, gl, [name]) => {
      if (extension && name === "WEBGL_lose_context") mayBeGivenUp.add(gl);
      for (const method in extension) {
        if (!/^(multiD|d)raw(Arrays|Elements)/.test(method) || Object.hasOwn(extension, method)) continue;
        const draw = extension[method].bind(extension);
        extension[method] = (...given) => {
          use(current.get(gl));
          return draw(...given);
        };
      }
    });
    for (const draw of ["Arrays", "Elements", "ArraysInstanced", "ElementsInstanced", "RangeElements"]) {
      after(type, `draw${draw}`, (_, gl) => use(current.get(gl)));
    }
  }

  after("GPU", "requestAdapter", async (promise) => {
    report({ event: "asked" });
    report({ event: (await promise.catch(() => null)) ? "context" : "refused", kind: "webgpu" });
  });
  wrap("GPUDevice", "createShaderModule", (call, device, [descriptor]) => {
    if (typeof descriptor?.code !== "string") return call(descriptor);
    const id = collect(descriptor.code, "wgsl", String(descriptor.label ?? ""));
    const module = call(Object.create(descriptor, { code: { value: markWgsl(descriptor.code, id) } }));
    ids.set(module, [id]);
    queues.add(device.queue);
    device.lost.then(({ reason }) => reason === "destroyed" || report({ event: "lost" }));
    return module;
  });
  for (const kind of ["Compute", "Render"]) {
    const stages = (it) => [it.compute, it.vertex, it.fragment].flatMap((stage) => ids.get(stage?.module) ?? []);
    after("GPUDevice", `create${kind}Pipeline`, (pipeline, _, [it]) => ids.set(pipeline, stages(it)));
    after("GPUDevice", `create${kind}PipelineAsync`, (promise, _, [it]) => {
      promise.then((pipeline) => ids.set(pipeline, stages(it))).catch(() => {});
    });
  }
  for (const type of ["GPUComputePassEncoder", "GPURenderPassEncoder", "GPURenderBundleEncoder"]) {
    after(type, "setPipeline", (_, __, [pipeline]) => use(pipeline));
  }

  globalThis.addEventListener?.("load", () => {
    const status = performance.getEntriesByType("navigation")[0]?.responseStatus ?? 0;
    if (globalThis.top === globalThis && location.protocol !== "about:") report({ event: "loaded", status });
  });

  // Once the visit ends, no more frames are drawn, so that the wait for the GPU has an end.
  const requestFrame = globalThis.requestAnimationFrame?.bind(globalThis);
  let hasEnded = false;
  let frames = 0;
  let lastTime;
  // For runs that are compared, the clock starts at the first draw, each frame takes a 60th of a second,
  // and chance repeats itself.
  const steadyFrames = globalThis.ulpscopeSteadyFrames;
  const isSteady = steadyFrames > 0;
  const now = () => (frames * 1000) / 60;
  const requested = new Set();
  if (requestFrame) {
    const cancelFrame = globalThis.cancelAnimationFrame.bind(globalThis);
    globalThis.cancelAnimationFrame = (request) => {
      requested.delete(request);
      cancelFrame(request);
    };
    globalThis.requestAnimationFrame = (callback) => {
      const request = requestFrame((time) => {
        requested.delete(request);
        frames += time === lastTime || !hasDrawn ? 0 : 1;
        lastTime = time;
        if (isSteady && frames > steadyFrames) report({ event: "done" });
        else if (!hasEnded) callback(isSteady ? now() : time);
      });
      requested.add(request);
      return request;
    };
  }
  if (isSteady) {
    let seed = 1;
    Math.random = () => {
      seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
      return seed / 2 ** 32;
    };
    performance.now = now;
    Date.now = () => 1.7e12 + Math.round(now());
  }

  globalThis.ulpscopeFinish = async () => {
    // A slow run has to draw as many frames as a quick one, or they could not be compared.
    while (isSteady && hasDrawn && requested.size > 0) await new Promise((resume) => setTimeout(resume, 20));
    hasEnded = true;
    for (const gl of [...contexts].flatMap((it) => it.deref() ?? [])) {
      // Only reading a pixel really waits for the GPU.
      gl.bindFramebuffer(gl.FRAMEBUFFER, null);
      if (gl.PIXEL_PACK_BUFFER) gl.bindBuffer(gl.PIXEL_PACK_BUFFER, null);
      gl.readPixels(0, 0, 1, 1, gl.RGBA, gl.UNSIGNED_BYTE, new Uint8Array(4));
    }
    await Promise.allSettled([...queues].map((queue) => queue.onSubmittedWorkDone()));
  };
})();
