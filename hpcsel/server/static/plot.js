// Plotly is large, so it loads when the first plot is wanted.

let loading;

export async function plot(element, data, layout) {
  await (loading ??= new Promise((onload, onerror) => {
    document.head.append(Object.assign(document.createElement("script"), { src: "static/plotly.js", onload, onerror }));
  }));
  const removed = ["sendDataToCloud", "sendChartToCloud", "editInChartStudio", "select2d", "lasso2d"];
  if (element.isConnected) await Plotly.react(element, data, layout, { displaylogo: false, responsive: true, modeBarButtonsToRemove: removed });
}

// Plotly reads tags in its labels.
export const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
