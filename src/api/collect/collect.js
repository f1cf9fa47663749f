// Mounts the vault's card form in a page. The page gets a token, and can read no field.

/**
 * @typedef {object} MountOptions
 * @property {string} key A public application's key.
 * @property {boolean} [askName] Adds a field for the cardholder's name.
 * @property {Record<string, string>} [style]
 * @property {(state: {complete: boolean}) => void} [onChange]
 * @property {() => void} [onEnter]
 *
 * @typedef {{id: string, brand: string, last4: string}} Card
 * @typedef {{metadata?: Record<string, string>, containers?: string[]}} SubmitOptions
 * @typedef {{submit: (options?: SubmitOptions) => Promise<Card>, remove: () => void}} CardForm
 */

(() => {
  const source = /** @type {HTMLScriptElement} */ (document.currentScript).src;
  const vault = new URL(source).origin;
  const LOAD_MILLIS = 15_000;

  /**
   * @param {string | Element} target
   * @param {MountOptions} options
   * @returns {Promise<CardForm>}
   */
  function mount(target, { key, askName = false, style = {}, onChange, onEnter }) {
    const parent = typeof target === "string" ? document.querySelector(target) : target;
    if (!parent) return Promise.reject(new Error("There is no element to mount the card form in."));
    const frame = document.createElement("iframe");
    const address = new URL("collect/form", source);
    address.search = new URLSearchParams({ key, origin: location.origin }).toString();
    Object.assign(frame, { src: address.href, title: "Card details" });
    Object.assign(frame.style, { display: "block", width: "100%", height: "0", border: "0" });

    /** @param {object} message @param {MessagePort[]} ports */
    const send = (message, ...ports) => frame.contentWindow?.postMessage(message, vault, ports);
    const listening = new AbortController();
    const remove = () => {
      listening.abort();
      frame.remove();
    };

    /** @param {SubmitOptions} [options] @returns {Promise<Card>} */
    function submit(options) {
      const { metadata, containers } = options ?? {};
      const { port1, port2 } = new MessageChannel();
      return new Promise((resolve, reject) => {
        if (!frame.isConnected) throw new Error("The card form has been removed.");
        port1.onmessage = ({ data }) => {
          port1.close();
          if (data.card) resolve(data.card);
          else reject(new Error(data.error));
        };
        send({ type: "submit", metadata, containers }, port2);
      });
    }

    return new Promise((resolve, reject) => {
      const fail = () => {
        remove();
        reject(new Error("The card form did not load. Check the key and its allowed origins."));
      };
      let timer = setTimeout(fail, LOAD_MILLIS);
      // A frame that the vault refused loads too, and then says nothing.
      frame.onload = () => {
        if (!timer) return;
        clearTimeout(timer);
        timer = setTimeout(fail, LOAD_MILLIS / 5);
      };
      /** @param {MessageEvent} event */
      const hear = ({ origin, source: sender, data }) => {
        if (origin !== vault || sender !== frame.contentWindow) return;
        if (data.type === "ready") {
          clearTimeout(timer);
          timer = 0;
          send({ type: "set up", askName, style });
        } else if (data.type === "size") {
          frame.style.height = `${Number(data.height)}px`;
          resolve({ submit, remove });
        } else if (data.type === "change") onChange?.({ complete: data.complete });
        else if (data.type === "enter") onEnter?.();
      };
      addEventListener("message", hear, { signal: listening.signal });
      parent.append(frame);
    });
  }

  Object.assign(globalThis, { TokenVault: { mount } });
})();
