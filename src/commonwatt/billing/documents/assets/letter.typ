// As PDF/A, this fails if no font has the letter.
#set document(date: datetime(year: 2025, month: 1, day: 1))
#sys.inputs.letter
