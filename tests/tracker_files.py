"""Tracks, written as each tracker writes them. The table has frame, id, x and y."""

RATE = 4


def _lines(table, row):
    return [
        row(k, *values)
        for k, values in enumerate(table[["frame", "id", "x", "y"]].itertuples(False), 1)
    ]


def plain(table):
    return ["t,id,x,y", *_lines(table, lambda k, f, i, x, y: f"{f / RATE},{i},{x},{y}")]


def trackmate(table):
    return [
        "LABEL,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME,RADIUS",
        "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame,Radius",
        "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame,R",
        ",,,(quality),(micron),(micron),(micron),(sec),,(micron)",
        *_lines(
            table[::-1], lambda k, f, i, x, y: f"ID{k},{k},{i},8.5,{x},{y},0.0,{f / RATE},{f},2.5"
        ),
        "ID9999,9999,,1.5,3.25,77.5,0.0,0.0,0,2.5",
    ]


def trackpy(table):
    rows = _lines(
        table, lambda k, f, i, x, y: f"{f},{y},{x},{200 + k},1.9,0.1,14.5,900.5,0.05,{f},{i}"
    )
    return ["frame,y,x,mass,size,ecc,signal,raw_mass,ep,frame,particle", *rows]


def manual_tracking(table):
    rows = _lines(
        table.sort_values("id"), lambda k, f, i, x, y: f"{k},{i},{f + 1},{x},{y},-1,-1,{k % 255}"
    )
    return [" ,Track n°,Slice n°,X,Y,Distance,Velocity,Pixel Value", *rows]


def mtrackj_table(table):
    rows = _lines(table, lambda k, f, i, x, y: f"{k},{i},{f + 1},{x},{y},{f / RATE},99,0.5,NA")
    return ["Nr,TID,PID,x [pixel],y [pixel],t [sec],I [val],Len [pixel],v [pixel/sec]", *rows]


def mtrackj_file(table):
    lines = [
        "MTrackJ 1.5.1 Data File",
        "Displaying true true true 1 2 0 3 100 4",
        "Assembly 1 FF0000",
    ]
    lines += ["Cluster 1 FF0000"]
    for number, track in table.groupby("id"):
        points = _lines(track, lambda k, f, i, x, y: f"Point {k} {x} {y} 1.0 {f + 1}.0 1.0")
        lines += [f"Track {number} FF0000 true", *points]
    return [*lines, "End of MTrackJ Data File"]


def imaris(table):
    rows = _lines(table, lambda k, f, i, x, y: f"{x},{y},1.5,um,Spot,Position,{f + 1},{i},{k},")
    names = "Position X,Position Y,Position Z,Unit,Category,Collection,Time,TrackID,ID,"
    return ["", "Position", " ==================== ", names, *rows]


def petrack(table):
    rows = _lines(table.sort_values("id"), lambda k, f, i, x, y: f"{i} {f} {x} {y} 1.7 {700 + i}")
    notes = ["# PeTrack project: run_2.pet", f"# framerate: {RATE} fps", "# z: can be 3d position"]
    return [*notes, "# id frame x/m y/m z/m markerID", *rows]


WITH_TIMES = [plain, trackmate, mtrackj_table, petrack]
WITH_FRAMES = [trackpy, manual_tracking, mtrackj_file, imaris]
