package report

import (
	"bufio"
	"bytes"
	"encoding/json"
	"testing"
)

func FuzzJSONString(f *testing.F) {
	f.Add("a\"b\\c\n\x00é\xff", true)
	f.Fuzz(func(t *testing.T, text string, pretty bool) {
		var out bytes.Buffer
		w := bufio.NewWriterSize(&out, 16)
		WriteJSON(w, pretty, func(j *JSON) { j.Array("list", func() { j.String("", text) }) })
		_ = w.Flush()
		var got struct{ List []string }
		if err := json.Unmarshal(out.Bytes(), &got); err != nil || got.List[0] != string([]rune(text)) {
			t.Errorf("%q was written as %s: %v", text, &out, err)
		}
	})
}
