package ovs

import (
	"encoding/binary"
	"testing"

	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/limit/limittest"
	"github.com/olsdn/olsdn/sdn/ovs/internal/openflow"
)

func TestLimitOfPackets(t *testing.T) {
	for size, room := range map[int]int{64: packetQueue, 8192: packetBytes / 8192} {
		s, rose := &Switch{packets: make(chan Packet, packetQueue)}, limittest.Watch(t, "switch_packets")
		for cookie := range uint64(room + 1) {
			body := binary.BigEndian.AppendUint64(make([]byte, 8), cookie)
			body = append(body, 0, 1, 0, 4, 0, 0, 0, 0, 0, 0) // an empty match, and padding
			labtest.Must(t, s.receive(openflow.Message{Version: openflow.Version, Type: openflow.TypePacketIn, Body: append(body, make([]byte, size)...)}))
		}
		rose(1)
		if waiting := len(s.packets); waiting != room || (<-s.packets).Cookie != 0 {
			t.Errorf("%d packets of %d bytes wait, want the first %d", waiting, size, room)
		}
	}
}
