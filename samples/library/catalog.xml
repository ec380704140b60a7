<?xml version="1.0" encoding="UTF-8"?>
<catalog>
  <book isbn="9780141439471">
    <title xml:lang="en">Frankenstein</title>
    <author id="shelley">Mary Shelley</author>
    <published>1818</published>
    <subject>Gothic fiction</subject>
    <subject>Science fiction</subject>
  </book>
  <book isbn="9783150099001">
    <title xml:lang="de">Die Verwandlung</title>
    <author id="kafka">Franz Kafka</author>
    <published>1915</published>
  </book>
  <book isbn="9783150096765">
    <title xml:lang="de">Der Process</title>
    <author id="kafka">Franz Kafka</author>
    <published>1925</published>
    <subject>Absurdist fiction</subject>
  </book>
</catalog>
