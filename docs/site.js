// For the built site only. The theme takes each word of a search as the beginning of a word, so "STAR" would find
// "start". A word in capitals is an abbreviation, and "~0" asks the search's worker for exactly that word.
const post = Worker.prototype.postMessage;
Worker.prototype.postMessage = function (message, ...rest) {
  if (typeof message?.data === "string") {
    message = { ...message, data: message.data.replace(/(^|\s)([A-Z]{2,})(?=$|\s)/g, "$1$2~0") };
  }
  return post.call(this, message, ...rest);
};
