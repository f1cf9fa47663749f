// Mounts the vault's frames in a page. The page gets a token, and can read nothing in a frame.

/**
 * @typedef {object} FrameOptions
 * @property {string} [key] A public application's key.
 * @property {string} [session] A session's key, in its place.
 * @property {Record<string, string>} [labels]
 * @property {Record<string, string>} [style]
 * @property {(state: {complete: boolean}) => void} [onChange]
 * @property {() => void} [onEnter]
 *
 * @typedef {FrameOptions & {type?: string, askName?: boolean}} MountOptions
 * @typedef {FrameOptions & {id: string, field?: string}} ShowOptions
 * @typedef {{metadata?: Record<string, string>, containers?: string[]}} SubmitOptions
 * @typedef {{id: string, brand?: string, last4?: string}} Token
 * @typedef {{submit: (options?: SubmitOptions) => Promise<Token>, remove: () => void}} Form
 */

(() => {
  const source = /** @type {HTMLScriptElement} */ (document.currentScript).src;
  const vault = new URL(source).origin;
  const LOAD_MILLIS = 15_000;
  /** A frame gives up on the vault before this. */
  const ANSWER_MILLIS = 35_000;

  /** For the failures that no frame can word. @type {Record<string, string>} */
  const TEXTS = {
    notLoaded: "This part of the page could not be loaded. Please try again in a moment.",
    removed: "The form has been closed.",
    refused: "This could not be done. Please contact us if it happens again.",
  };

  /** A frame, and the requests to it. Each one settles, whatever becomes of the frame. */
  class Frame {
    element = document.createElement("iframe");
    ending = new AbortController();
    /** @type {Record<string, string>} */
    texts = { ...TEXTS };

    /** @param {string} code @param {string} [detail] */
    failure(code, detail) {
      const message = this.texts[code === "not_loaded" ? "notLoaded" : code] ?? TEXTS.notLoaded;
      return Object.assign(new Error(message), { code, detail });
    }

    /** @param {object | undefined} options @param {string[]} known */
    checkNames(options, known) {
      const unknown = Object.keys(options ?? {}).find((name) => !known.includes(name));
      if (unknown) throw this.failure("refused", `the option ${unknown} is not known`);
    }

    remove = () => {
      this.ending.abort();
      this.element.remove();
    };

    /** @param {string} action @param {object} request @returns {Promise<any>} */
    ask(action, request) {
      const { port1, port2 } = new MessageChannel();
      const settled = new AbortController();
      return new Promise((resolve, reject) => {
        const removed = () => reject(this.failure("removed"));
        if (!this.element.isConnected) return removed();
        this.ending.signal.addEventListener("abort", removed, settled);
        const late = () => reject(this.failure(this.element.isConnected ? "timeout" : "removed"));
        AbortSignal.timeout(ANSWER_MILLIS).addEventListener("abort", late, settled);
        port1.onmessage = ({ data: { result, error } }) =>
          error ? reject(Object.assign(new Error(), error)) : resolve(result);
        // As JSON, since a framework's proxies and functions cannot be posted.
        const message = JSON.parse(JSON.stringify({ ...request, action }));
        this.element.contentWindow?.postMessage(message, vault, [port2]);
      }).finally(() => {
        settled.abort();
        port1.close();
      });
    }

    /** @param {Element} parent @param {FrameOptions} options @returns {Promise<void>} */
    load(parent, { key, onChange, onEnter }) {
      const { element } = this;
      const address = new URL("collect/form", source);
      address.search = String(
        new URLSearchParams({ ...(key && { key }), origin: location.origin }),
      );
      Object.assign(element, { src: address.href, allow: "clipboard-write" });
      Object.assign(element.style, { display: "block", width: "100%", height: "0", border: "0" });
      // Else a double click nearby paints it over as selected.
      element.style.userSelect = "none";
      return new Promise((resolve, reject) => {
        const detail = "check that the vault answers, and the key and its allowed origins";
        const fail = () => reject(this.failure("not_loaded", detail));
        setTimeout(fail, LOAD_MILLIS);
        // A frame that the vault refused loads too, and then says nothing.
        element.onload = () => setTimeout(fail, LOAD_MILLIS / 5);
        /** @param {MessageEvent} event */
        const hear = ({ origin, source: sender, data }) => {
          if (origin !== vault || sender !== element.contentWindow) return;
          if (data.type === "ready") {
            resolve();
            this.onReload?.();
          } else if (data.type === "size") element.style.height = `${Number(data.height)}px`;
          else if (data.type === "change") onChange?.({ complete: data.complete });
          else if (data.type === "enter") onEnter?.();
        };
        addEventListener("message", hear, { signal: this.ending.signal });
        parent.append(element);
      });
    }

    /** A page that moves the frame makes it load again. @type {(() => void) | undefined} */
    onReload;
  }

  /**
   * @param {string | Element} target
   * @param {FrameOptions} options
   * @param {{title: string} & Record<string, unknown>} settings
   * @param {string[]} known The options beside those of every frame.
   */
  async function open(target, options, settings, known) {
    const [frame, { key, session, style }] = [new Frame(), options];
    const { notLoaded, removed, title = settings.title, ...labels } = options.labels ?? {};
    Object.assign(frame.texts, notLoaded && { notLoaded }, removed && { removed });
    frame.element.title = title;
    frame.checkNames(options, ["key", "session", "labels", "style", ...known]);
    const parent = typeof target === "string" ? document.querySelector(target) : target;
    if (!parent?.isConnected) throw frame.failure("refused", "the target is not in the page");
    if (!key === !session) throw frame.failure("refused", "give either a key or a session");
    const setUp = async () => {
      const { color, colorScheme, direction: dir } = getComputedStyle(frame.element);
      const meta = document.querySelector("meta[name=color-scheme]")?.getAttribute("content");
      const page = {
        color,
        colorScheme: colorScheme === "normal" ? (meta ?? "") : colorScheme,
        dir,
        lang: document.documentElement.lang,
      };
      const request = { ...settings, session, style, labels: options.labels && labels, page };
      const { height, texts } = await frame.ask("set up", request);
      frame.element.style.height = `${Number(height)}px`;
      Object.assign(frame.texts, texts);
    };
    try {
      await frame.load(parent, options);
      frame.onReload = setUp;
      await setUp();
      return frame;
    } catch (error) {
      frame.remove();
      throw error;
    }
  }

  /** @param {string | Element} target @param {MountOptions} options @returns {Promise<Form>} */
  async function mount(target, options) {
    const [type, askName] = [options?.type ?? "card", options?.askName];
    const title = type === "card" ? "Card details" : "Secure details";
    const frame = await open(target, options ?? {}, { title, type, askName }, [
      "type",
      "askName",
      "onChange",
      "onEnter",
    ]);
    return {
      async submit(choices) {
        frame.checkNames(choices, ["metadata", "containers"]);
        return frame.ask("submit", {
          metadata: choices?.metadata,
          containers: choices?.containers,
        });
      },
      remove: frame.remove,
    };
  }

  /** @param {string | Element} target @param {ShowOptions} options @returns {Promise<{remove: () => void}>} */
  async function show(target, options) {
    const settings = {
      title: "Secure details",
      shows: true,
      id: options?.id,
      field: options?.field,
    };
    return { remove: (await open(target, options ?? {}, settings, ["id", "field"])).remove };
  }

  Object.assign(globalThis, { TokenVault: { mount, show } });
})();
