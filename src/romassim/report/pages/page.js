"use strict";
for (const player of document.querySelectorAll(".player[data-labels]")) {
  const labels = JSON.parse(player.dataset.labels);
  const [slider, button, output] = ["input", "button", "output"].map((name) => player.querySelector(name));
  const layers = [...player.querySelectorAll("img[data-frames]")].map((img) => [img, img.dataset.frames.split(" ")]);
  let timer = null;

  const show = () => {
    for (const [image, frames] of layers) image.src = frames[slider.value];
    output.textContent = labels[slider.value];
    slider.setAttribute("aria-valuetext", labels[slider.value]);
  };
  const stop = () => {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  };
  const advance = () => {
    slider.value = (Number(slider.value) + 1) % labels.length;
    show();
    if (slider.value === slider.max) stop();
  };

  slider.addEventListener("input", () => {
    stop();
    show();
  });
  button.addEventListener("click", () => {
    if (timer !== null) return stop();
    button.textContent = "Pause";
    timer = setInterval(advance, 150);
  });
  show();
}
