package openflow

import "github.com/olsdn/olsdn/internal/rule"

const (
	instructionGoto  = 1
	instructionApply = 4

	actionOutput       = 0
	actionDecTTL       = 24
	actionSetField     = 25
	actionExperimenter = 0xffff

	vendorNicira     = 0x2320
	niciraOutputReg  = 15
	niciraFINTimeout = 19
	niciraLarger     = 49

	portTable      = 0xfffffff9
	portController = 0xfffffffd
)

// item appends an instruction or an action, which have the same frame.
func item(b []byte, kind uint16, body []byte) []byte {
	start := len(b)
	b = pad(append(zeros(be.AppendUint16(b, kind), 2), body...), start)
	be.PutUint16(b[start+2:], uint16(len(b)-start))
	return b
}

// appendInstructions writes what Open vSwitch itself writes in a dump, byte for
// byte, so that an installed rule can be checked without decoding it.
func appendInstructions(b []byte, r rule.Rule) []byte {
	if len(r.Actions) > 0 {
		b = item(b, instructionApply, appendActions(make([]byte, 4), r.Actions))
	}
	if r.Goto != 0 {
		b = item(b, instructionGoto, []byte{byte(r.Goto)})
	}
	return b
}

func appendActions(b []byte, actions []rule.Action) []byte {
	for _, a := range actions {
		switch a.Op {
		case rule.OpLoad:
			b = item(b, actionSetField, appendNumber(nil, register(a.Reg), 4, rule.Is(a.N)))
		case rule.OpSetEthSrc:
			b = item(b, actionSetField, appendField(nil, ethSrc, a.MAC[:]...))
		case rule.OpSetEthDst:
			b = item(b, actionSetField, appendField(nil, ethDst, a.MAC[:]...))
		case rule.OpForgetInPort:
			b = item(b, actionSetField, appendField(nil, nxmInPort, 0, 0))
		case rule.OpDecTTL:
			b = item(b, actionDecTTL, nil)
		case rule.OpOutput:
			b = output(b, a.N, 0)
		case rule.OpToAgent:
			b = output(b, portController, wholeLen)
		case rule.OpRestart:
			b = output(b, portTable, 0)
		case rule.OpOutputReg:
			const allBits = 32 - 1 // from bit zero
			body := be.AppendUint16(extension(niciraOutputReg), allBits)
			body = be.AppendUint32(body, uint32(register(a.Reg))<<8|4)
			b = item(b, actionExperimenter, be.AppendUint16(body, wholeLen))
		case rule.OpLongerThan:
			body := zeros(be.AppendUint16(extension(niciraLarger), uint16(a.N)), 2) // into bit zero
			b = item(b, actionExperimenter, be.AppendUint32(body, uint32(register(a.Reg))<<8|4))
		case rule.OpIdleAfterFIN:
			b = item(b, actionExperimenter, be.AppendUint16(extension(niciraFINTimeout), uint16(a.N)))
		}
	}
	return b
}

func output(b []byte, port uint32, length uint16) []byte {
	return item(b, actionOutput, be.AppendUint16(be.AppendUint32(nil, port), length))
}

func extension(subtype uint16) []byte {
	return be.AppendUint16(be.AppendUint32(nil, vendorNicira), subtype)
}
