package httpinfo

import "testing"

func FuzzNet(f *testing.F) {
	for _, seed := range []string{"10.0.0.1", "10.0.0.0/8", "10.0.0.0 255.0.0.0", "fd00:: ffff::", "10.0.0.0/-1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		prefix, err := parseNet(text)
		if err != nil {
			return
		}
		if again, err := parseNet(prefix.String()); err != nil || again != prefix {
			t.Errorf("%v came back as %v, %v", prefix, again, err)
		}
	})
}
