// Ties the list of places, the toolpath and the charts together.

function start() {
  const data = readData(element("data").textContent);
  const toolpath = new Toolpath(data);
  const buttons = [...element("places").querySelectorAll("button")];
  let picked = null;

  function mark(sample) {
    toolpath.mark(sample ?? picked);
    charts.mark(sample ?? picked);
  }

  function pick(sample, point, button) {
    picked = sample;
    mark(sample);
    toolpath.goTo(point);
    for (const other of buttons) other.setAttribute("aria-current", other === button);
    element("map").scrollIntoView({ block: "nearest" });
  }

  const charts = new Charts(data, mark, (sample) => {
    pick(sample, data.after.at.map((column) => column[sample]));
  });
  for (const [index, button] of buttons.entries()) {
    const { at, time } = data.places[index];
    button.addEventListener("click", () => {
      pick(nearestIndex(data.after.time, time), at, button);
      charts.goTo(time);
    });
  }
}

start();
