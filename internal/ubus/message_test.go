package ubus

import (
	"bytes"
	"encoding/hex"
	"errors"
	"maps"
	"reflect"
	"strings"
	"testing"
)

func unhex(t testing.TB, s string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// invoke is a call of method "m" on object 7, with {"if": "wg0"}.
const invoke = "0005 0102 0a0b0c0d 00000028  03000008 00000007  04000006 6d000000" +
	"07000014 83000010 0002 696600 000000 77673000"

func TestMessageBothWays(t *testing.T) {
	args := Strings{"if": "wg0"}
	want := message{kind: msgInvoke, seq: 0x102, peer: 0x0a0b0c0d, attrs: attributes{
		attrObject: encodeInt(7), attrMethod: encodeString("m"), attrData: args.encode(),
	}}
	if got := want.encode(); !bytes.Equal(got, unhex(t, invoke)) {
		t.Errorf("encoded as %x", got)
	}
	got, err := readMessage(bytes.NewReader(unhex(t, invoke)))
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("decoded as %+v, %v", got, err)
	}
}

func TestMalformedMessagesAreRefused(t *testing.T) {
	for name, data := range map[string]string{
		"another version":        "0105 0000 00000000 00000004",
		"shorter than a header":  "0005 0000 00000000 00000003",
		"over the limit":         "0005 0000 00000000 00100001",
		"attribute past the end": "0005 0000 00000000 00000008 03000008",
		"attribute of no length": "0005 0000 00000000 00000008 03000000",
	} {
		if _, err := readMessage(bytes.NewReader(unhex(t, data))); !errors.Is(err, errMalformed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	if _, err := decodeStrings(unhex(t, "83000008 00ff 6100")); !errors.Is(err, errMalformed) {
		t.Errorf("name past the end: got %v", err)
	}
}

func FuzzMessage(f *testing.F) {
	f.Add(unhex(f, invoke))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := readMessage(bytes.NewReader(data))
		if err != nil {
			return
		}
		if again, err := readMessage(bytes.NewReader(m.encode())); err != nil || !reflect.DeepEqual(again, m) {
			t.Fatalf("%+v came back as %+v, %v", m, again, err)
		}
		args, err := decodeStrings(m.attrs[attrData])
		if err != nil {
			return
		}
		if again, err := decodeStrings(args.encode()); err != nil || !maps.Equal(again, args) {
			t.Fatalf("%q came back as %q, %v", args, again, err)
		}
	})
}
