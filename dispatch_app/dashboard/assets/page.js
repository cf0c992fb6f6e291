// What needs no round trip to the server.
const setProps = (id, props) => window.dash_clientside.set_props(id, props);
const warn = (message) => setProps("error", { children: message, hide: false });
let nextFrame;

// The upload component drops a file that is too large without a word.
for (const type of ["change", "drop"]) {
  const check = (event) => {
    const most = document.querySelector(".main").dataset.uploadBytes;
    for (const file of (event.dataTransfer ?? event.target).files ?? []) {
      if (file.size > most) warn(`${file.name}: the limit for an upload is ${most / 1e6} MB.`);
    }
  };
  document.addEventListener(type, check, true);
}

// Dash tells only the console when the server is gone.
const send = window.fetch.bind(window);
window.fetch = (...request) =>
  send(...request).catch((error) => {
    warn("The server does not answer. Start dispatch dashboard again, and reload this page.");
    throw error;
  });

window.dash_clientside = {
  ...window.dash_clientside,
  page: {
    fold: (opened, navbar) => ({ ...navbar, collapsed: { mobile: !opened } }),

    ask(tab, shown, asked) {
      const { callback_context: context, no_update: unchanged } = window.dash_clientside;
      const wanted = context.outputs_list.id === `asked-${tab}` ? shown : undefined;
      return (wanted ?? null) === (asked ?? null) ? unchanged : (wanted ?? null);
    },

    inspect(click, agents) {
      const agent = agents[click?.points[0].customdata];
      if (agent === undefined) return;
      setProps("agent", { value: agent });
      document.getElementById("panel-keeps-card").scrollIntoView({ block: "nearest" });
    },

    // The field is asked again only once it has answered, and only while it is in front.
    pulse: (state, beats) => beats + !state.includes("waiting"),

    // The next frame is asked for once this one has come, however slow the server is.
    play(_, playing, frame, last) {
      clearTimeout(nextFrame);
      if (!playing) return;
      const begins = window.dash_clientside.callback_context.triggered_id === "play";
      if (frame >= last && !begins) return setProps("play", { checked: false });
      nextFrame = setTimeout(() => setProps("frame", { value: (frame + 1) % (last + 1) }), 120);
    },
  },
};

// As tabular.number does for the report.
window.dashAgGridFunctions = {
  number(value) {
    if (value === null) return "";
    const size = Math.abs(value);
    if (size && size < 1e-4) return value.toExponential(1);
    const cents = Number.isInteger(value) ? 0 : 2;
    const large = { minimumFractionDigits: cents, maximumFractionDigits: cents };
    return (value + 0).toLocaleString("en", size >= 100 ? large : { maximumSignificantDigits: 4 });
  },
};
